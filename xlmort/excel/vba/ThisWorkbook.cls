Option Explicit

Private WithEvents host As Application

Private Sub Workbook_Open()
    #If Not Mac Then
        Set host = Application
        XlmortRegisterHelp
        XlmortShowWarning
    #End If
End Sub

Private Sub host_WorkbookActivate(ByVal Wb As Workbook)
    XlmortRegisterHelp
End Sub

Private Sub host_AfterCalculate()
    XlmortShowWarning
End Sub
