Attribute VB_Name = "XlmortCalls"
' Carries a worksheet function's arguments to Python and its result back. The other end is xlmort/excel/bridge.py.
Option Explicit
Option Private Module

Private Const BRIDGE As String = "xlmort.excel.bridge"
Private Const LONG_RANGE As Long = 5000
Private Const SECONDS_BETWEEN_STARTS As Long = 10

Private server As Object
Private failure As String
Private nextStart As Date
Private pendingWarning As String
Private calculated As Boolean
Private warningShown As Boolean

' One argument, as its origin and its values.
Public Function XlmortArgument(Optional ByVal given As Variant) As Variant
    Dim area As Object
    If IsMissing(given) Then
        XlmortArgument = Array("", Empty)
    ElseIf IsObject(given) Then
        Set area = given
        If area.Areas.Count > 1 Then
            XlmortArgument = Array("areas", Empty)
        Else
            XlmortArgument = Array(area.Row & "," & area.Column, ValuesOf(UsedPart(area)))
        End If
    ElseIf IsEmpty(given) Then
        XlmortArgument = Array("", Empty)
    Else
        XlmortArgument = Array("0,0", given)
    End If
End Function

Public Function XlmortCall(ByVal functionName As String, ByVal arguments As Variant) As Variant
    Dim request() As Variant, reply As Variant, origins As String, i As Long
    Dim home As Object
    ReDim request(0 To 4 + UBound(arguments))
    For i = 0 To UBound(arguments)
        origins = origins & arguments(i)(0) & ";"
        request(4 + i) = arguments(i)(1)
    Next i
    request(0) = functionName
    request(1) = ""
    request(2) = ""
    request(3) = origins
    Set home = CallingCell()
    If Not home Is Nothing Then
        request(1) = AddressOfCell(home)
        request(2) = FormulaOf(home)
    End If
    reply = Ask("call", request)
    If IsEmpty(reply) Then
        XlmortCall = CVErr(2015)
        Exit Function
    End If
    calculated = True
    If reply(2) <> "" Then pendingWarning = "xlmort warning, " & request(1) & ": " & reply(2)
    XlmortCall = Unpacked(reply)
End Function

Public Function XlmortWhy(ByVal given As Variant) As Variant
    Dim cell As Object, reply As Variant
    If Not IsObject(given) Then
        XlmortWhy = "Give XM_WHY a reference to the cell that holds the formula."
        Exit Function
    End If
    Set cell = given
    Set cell = FormulaCell(cell.Cells(1, 1))
    reply = Ask("why", Array(AddressOfCell(cell), FormulaOf(cell), IsError(cell.Value2)))
    If IsEmpty(reply) Then reply = failure
    XlmortWhy = reply
End Function

' A function may not touch the status bar, so ThisWorkbook calls this when a calculation has ended.
Public Sub XlmortShowWarning()
    If pendingWarning <> "" Then
        Application.StatusBar = Left$(pendingWarning, 250)
        warningShown = True
    ElseIf calculated And warningShown Then
        Application.StatusBar = False
        warningShown = False
    End If
    pendingWarning = ""
    calculated = False
End Sub

' Python's reply, or Empty. XLPy reads its settings from disk each time, so its object is kept while it answers.
Private Function Ask(ByVal entry As String, ByRef request As Variant) As Variant
    Dim reply As Variant
    #If Mac Then
        failure = "Worksheet functions need Excel for Windows. On macOS, use the templates and their buttons."
    #Else
        If Not server Is Nothing Then reply = Attempt(entry, request)
        ' While Python cannot start, a sheet of formulas must not wait for it cell after cell.
        If IsEmpty(reply) And Now >= nextStart Then
            Set server = Nothing
            reply = Attempt(entry, request)
            If IsEmpty(reply) Then nextStart = DateAdd("s", SECONDS_BETWEEN_STARTS, Now)
        End If
    #End If
    Ask = reply
End Function

Private Function Attempt(ByVal entry As String, ByRef request As Variant) As Variant
    On Error GoTo failed
    If server Is Nothing Then Set server = XLPy()
    Attempt = server.CallUDF(BRIDGE, entry, request)
    Exit Function
failed:
    failure = "Excel cannot reach Python. Run xlmort doctor in a terminal. " & Left$(Err.Description, 2000)
End Function

Private Function Unpacked(ByRef reply As Variant) As Variant
    Dim result() As Variant, height As Long, breadth As Long, r As Long, c As Long, at As Long, position As Long
    height = reply(0)
    breadth = reply(1)
    ReDim result(0 To height - 1, 0 To breadth - 1)
    at = 3
    For r = 0 To height - 1
        For c = 0 To breadth - 1
            result(r, c) = reply(at)
            at = at + 1
        Next c
    Next r
    Do While at < UBound(reply)
        position = reply(at)
        result(position \ breadth, position Mod breadth) = CVErr(CLng(reply(at + 1)))
        at = at + 2
    Loop
    If height = 1 And breadth = 1 Then
        Unpacked = result(0, 0)
    Else
        Unpacked = result
    End If
End Function

' A whole column is cut one row below the sheet's last used one.
Private Function UsedPart(ByVal area As Object) As Object
    Dim used As Object, height As Long
    Set UsedPart = area
    If area.Rows.Count <= LONG_RANGE Then Exit Function
    Set used = area.Worksheet.UsedRange
    height = used.Row + used.Rows.Count - area.Row + 1
    If height < 2 Then height = 2
    If height < area.Rows.Count Then Set UsedPart = area.Resize(height, area.Columns.Count)
End Function

' Under a header that says %, the reader divides by 100. A cell that shows 1.5% holds 0.015 already, so it goes as
' the text "1.5%", whose own sign replaces the header's.
Private Function ValuesOf(ByVal area As Object) As Variant
    Dim values As Variant, r As Long, c As Long
    values = area.Value2
    If IsArray(values) Then
        If MentionsPercent(values) Then
            For r = LBound(values, 1) To UBound(values, 1)
                For c = LBound(values, 2) To UBound(values, 2)
                    If VarType(values(r, c)) = vbDouble Then
                        If ShowsPercent(area.Cells(r, c)) Then values(r, c) = Trim$(Str$(values(r, c) * 100)) & "%"
                    End If
                Next c
            Next r
        End If
    End If
    ValuesOf = values
End Function

Private Function MentionsPercent(ByRef values As Variant) As Boolean
    Dim item As Variant, mark As Variant, marks As Variant
    ' The last three are the full-width sign and the starts of the two Japanese words.
    marks = Array("%", "cent", "pct", "per 100", ChrW(65285), ChrW(30334) & ChrW(20998), ChrW(12497) & ChrW(12540))
    For Each item In values
        If VarType(item) = vbString Then
            For Each mark In marks
                If InStr(LCase$(item), mark) > 0 Then
                    MentionsPercent = True
                    Exit Function
                End If
            Next mark
        End If
    Next item
End Function

Private Function ShowsPercent(ByVal cell As Object) As Boolean
    ShowsPercent = InStr(Replace(Replace(cell.NumberFormat, "%""", ""), "\%", ""), "%") > 0
End Function

Private Function CallingCell() As Object
    On Error Resume Next
    Set CallingCell = Application.Caller.Cells(1, 1)
End Function

' The cell whose formula fills this one. Excel before dynamic arrays has no SpillParent.
Private Function FormulaCell(ByVal cell As Object) As Object
    Set FormulaCell = cell
    On Error Resume Next
    If cell.HasArray Then Set FormulaCell = cell.CurrentArray.Cells(1, 1)
    If cell.HasSpill Then Set FormulaCell = cell.SpillParent
End Function

' Excel refuses to show a formula that a protected sheet hides.
Private Function FormulaOf(ByVal cell As Object) As String
    On Error Resume Next
    FormulaOf = cell.Formula
End Function

Private Function AddressOfCell(ByVal cell As Object) As String
    AddressOfCell = "[" & cell.Worksheet.Parent.Name & "]" & cell.Worksheet.Name & "!" & cell.Address(False, False)
End Function
