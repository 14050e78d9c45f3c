import pytest

from tests.docs.follower import follow

PAGE = """
<!-- save as word.txt: it is read below -->
```text
hello
```
```sh
mkdir inner && cd inner   # a comment
export WORD=$(cat ../word.txt)
sh -c 'echo up; exec sleep 600' &
```
<!-- not run: it would fail -->
```sh
false
```
```python
import os, pathlib
```
```python
pathlib.Path("copy.txt").write_text(os.environ["WORD"])
```
```console
$ cat copy.txt
hello
```
"""


def follow_text(text, folder):
    (folder / "page.md").write_text(text)
    follow(folder / "page.md", folder)


def test_a_page_keeps_its_folder_variables_and_files(tmp_path):
    follow_text(PAGE, tmp_path)
    assert (tmp_path / "folder/inner/copy.txt").read_text() == "hello"


@pytest.mark.parametrize(
    "text",
    [
        "```sh\nfalse && true\n```",
        "```sh\nfalse | cat\n```",
        "```sh\nfalse &\n```",
        "```python\nraise SystemExit(1)\n```",
        "```console\n$ echo one\ntwo\n```",
        "```console\n$ echo error: no\nerror: no\n```",
    ],
)
def test_a_step_that_fails_fails_the_page(tmp_path, text):
    with pytest.raises(AssertionError):
        follow_text(text, tmp_path)
