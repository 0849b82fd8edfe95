import ast
import re
from string import Formatter

from tests.core.source import nodes, trees
from xlmort.core.glossary import Text, japanese, say


def every_node():
    return ((file.name, node) for file in trees() for node in nodes(file))


def calls(name):
    return [
        (file, node)
        for file, node in every_node()
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == name
    ]


def braces(text):
    return {name for _, name, _, _ in Formatter().parse(text) if name is not None}


def test_values_go_in_in_each_language_and_a_sense_is_not_shown():
    assert say("Life expectancy at {age}", age=65) == ("Life expectancy at 65", "65歳の平均余命")
    assert say("Enter {wanted}.", wanted=Text("{a}", "{あ}")) == ("Enter {a}.", "{あ}を入力してください。")
    assert (say("Term"), say("Term @insurance")) == (("Term", "期間"), ("Term", "定期保険"))


def test_all_that_is_said_is_in_the_glossary_with_its_values():
    faults = []
    for file, call in calls("say"):
        if isinstance(call.args[0], ast.Constant):
            english, names = call.args[0].value, {keyword.arg for keyword in call.keywords}
            if english not in japanese() or (names and None not in names and names != braces(english)):
                faults.append((file, english))
    assert faults == []


def test_every_entry_is_used_and_has_the_same_braces_in_both_languages():
    strings = {node.value for _, node in every_node() if isinstance(node, ast.Constant)}
    assert [english for english in japanese() if english not in strings] == []
    assert [english for english, ja in japanese().items() if braces(english) != braces(ja)] == []


def test_no_japanese_label_stands_outside_the_glossary():
    stray = [file for file, call in calls("Text") if re.search("[ぁ-んァ-ン一-龥]", ast.unparse(call))]
    assert stray == []
