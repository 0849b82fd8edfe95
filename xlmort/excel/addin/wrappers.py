"""The VBA function behind each worksheet function, generated from the registry."""

import re
import textwrap
from collections.abc import Iterable

from xlmort.excel.registry import MAX_HELP, REQUIRED, Function

# Each argument takes a line, and VBA allows a statement 25 lines.
MAX_ARGUMENTS = 24

# VBA's reserved identifiers, its other keywords, and the names that an argument would hide in xlwings' wrappers.
_RESERVED = frozenset(
    """
    abs addressof and any array as attribute boolean byref byte byval call case cbool cbyte ccur cdate cdbl cdec cdecl
    cint circle clng clnglng clngptr close const csng cstr currency cvar cverr date debug decimal declare defbool
    defbyte defcur defdate defdbl defdec defint deflng deflnglng deflngptr defobj defsng defstr defvar dim do doevents
    double each else elseif empty end endif enum eqv erase event exit false fix for friend function get global gosub
    goto if imp implements in input inputb int integer is lbound len lenb let like lineinput local lock long longlong
    longptr loop lset me mod new next not nothing null on open option optional or paramarray preserve print private
    pset public put raiseevent redim rem resume return rset scale seek select set sgn shared single spc static stop
    string sub tab then to true type typeof ubound unlock until variant wend while with withevents write xor
    alias base binary compare error explicit lib line object output property step text
    activeworkbook application caller err failed range thisworkbook xlpy
    """.split()  # noqa: SIM905
)


def vba_name(argument: str) -> str:
    """An argument's name, with an underscore after it where VBA would refuse it."""
    return f"{argument}_" if argument.lower() in _RESERVED else argument


def check(function: Function) -> None:
    """Refuse what only Excel would otherwise find, on a user's machine."""
    helps = [*function.help, *(text for argument in function.arguments for text in argument.help)]
    faults = {
        # The underscore after XM also keeps the name from being a cell reference, as XM1 is.
        "its name must be XM_ and ASCII capitals, digits or underscores": not re.fullmatch(
            r"XM_[A-Z0-9_]{1,60}", function.name
        ),
        "an argument's name must be lower-case ASCII and start with a letter": not all(
            re.fullmatch(r"[a-z][a-z0-9_]{0,60}", argument.name) for argument in function.arguments
        ),
        f"it may have {MAX_ARGUMENTS} arguments": len(function.arguments) > MAX_ARGUMENTS,
        f"each help text must be one line of 1 to {MAX_HELP} characters": not all(
            0 < len(text) <= MAX_HELP and "\n" not in text for text in helps
        ),
    }
    for rule, broken in faults.items():
        if broken:
            raise ValueError(f"Excel would reject {function.name}: {rule}.")


def _continued(statement: str, indent: str) -> str:
    parts = [part.replace(" ", "\0") for part in statement.split(", ")]
    lines = textwrap.wrap(
        ", ".join(parts), 116, initial_indent=indent, subsequent_indent=indent + "    ", break_long_words=False
    )
    return " _\n".join(lines).replace("\0", " ")


def _wrapper(function: Function) -> str:
    check(function)
    names = [vba_name(argument.name) for argument in function.arguments]
    parameters = ", ".join(
        f"{'' if argument.default is REQUIRED else 'Optional '}{name} As Variant"
        for name, argument in zip(names, function.arguments, strict=True)
    )
    if function.name == "XM_WHY":
        result = f"XlmortWhy({names[0]})"
    else:
        result = f'XlmortCall("{function.name}", Array({", ".join(f"XlmortArgument({name})" for name in names)}))'
    description = function.help.en.encode("ascii", "replace").decode().replace('"', "'")
    return "\n".join(
        [
            _continued(f"Public Function {function.name}({parameters}) As Variant", ""),
            f'Attribute {function.name}.VB_Description = "{description}"',
            _continued(f"{function.name} = {result}", "    "),
            "End Function",
        ]
    )


def wrappers(functions: Iterable[Function]) -> str:
    """The source of the module XlmortFunctions."""
    header = 'Attribute VB_Name = "XlmortFunctions"\n\' Generated from xlmort.excel.registry.\nOption Explicit'
    return "\n\n".join([header, *map(_wrapper, functions)]) + "\n"
