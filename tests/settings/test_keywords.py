import inspect
import pydoc
from dataclasses import fields

import pytest

import rpcabg
from rpcabg.settings.table import Settings


def keywords_of(function):
    parameters = inspect.signature(function).parameters.values()
    return {p.name: p.default for p in parameters if p.kind == p.KEYWORD_ONLY}


def test_decompose_shows_every_setting_with_its_default():
    keywords = keywords_of(rpcabg.decompose)
    assert keywords.pop("config") is None
    assert set(keywords) == {setting.name for setting in fields(Settings)}
    assert Settings().updated(keywords) == Settings()


def test_the_subtractor_shows_only_what_a_stream_takes():
    keywords = keywords_of(rpcabg.Subtractor)
    rpcabg.Subtractor(**keywords)
    hidden = set(keywords_of(rpcabg.decompose)) - set(keywords)
    assert hidden == {"start", "end", "step", "channel", "plane", "position", "memory"}


@pytest.mark.parametrize("name", ["decompose", "Subtractor"])
def test_help_explains_the_keywords(name):
    assert name in dir(rpcabg)
    assert "sensitivity: Above 1 finds fainter" in pydoc.render_doc(getattr(rpcabg, name))
