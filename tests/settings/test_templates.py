"""Templates for streams' names."""

import contextlib

from hypothesis import given, settings
from hypothesis import strategies as st

from stream_kde.settings.templates import Template

TEXTS = st.text("a.{}$ %\\", max_size=5)


@settings(derandomize=True, deadline=None)
@given(st.lists(st.tuples(TEXTS, st.sampled_from(["a", "a.b", "$key", "$header.x y"]), TEXTS), min_size=1, max_size=4))
def test_a_template_is_its_texts_and_its_parts_in_turn(pieces):
    written = "".join(text.replace("{", "{{").replace("}", "}}") + f"{{{path}}}" for text, path, _ in pieces)
    template = Template.parse(written)
    assert template.paths == tuple(path for _, path, _ in pieces)
    assert template.filled([part for *_, part in pieces]) == "".join(text + part for text, _, part in pieces)


@settings(derandomize=True, deadline=None, max_examples=500)
@given(st.text("a{}$\n ", max_size=12))
def test_any_text_is_a_path_a_template_or_a_value_error(written):
    with contextlib.suppress(ValueError):
        template = Template.parse(written)
        assert (template is None) == set(written).isdisjoint("{}")
        assert template is None or len(template.texts) == len(template.paths) + 1
