import regex

from nearjoin.records.text_rules import UNSPACED


def test_no_unspaced_character_comes_before_the_first():
    assert not regex.search(UNSPACED.PATTERN, "".join(map(chr, range(ord(UNSPACED.FIRST)))))
