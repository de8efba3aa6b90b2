"""The runner of the guides' commands notices a guide that has gone wrong."""

import pytest

from tests.manual.guides import run_guide

PAGE = """
<!-- file: note.txt -->
```text
ok at 12.5 s, with 7 nodes
```

<!-- not run: it fails -->
```sh
false
```

```sh
cat note.txt
```

<!-- printed -->
```text
ok at 3 s, ... nodes
```

<!-- status: 3 -->
```sh
exit 3
```
"""


def follow(tmp_path, page):
    (tmp_path / "page.md").write_text(page)
    return run_guide(tmp_path / "page.md", tmp_path)


def test_a_page_is_followed(tmp_path):
    assert follow(tmp_path, PAGE).of("cat").stdout == "ok at 12.5 s, with 7 nodes\n"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("cat note.txt", "cat none.txt | cat", "ended with 1"), ("ok at 3", "no at 3", "not print")],
)
def test_a_failed_command_or_other_output_fails(tmp_path, old, new, message):
    with pytest.raises(AssertionError, match=message):
        follow(tmp_path, PAGE.replace(old, new))
