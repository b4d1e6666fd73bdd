"""Every named number says what it trades against what, or where it comes from."""

import ast
import io
import tokenize
from pathlib import Path

import pytest

import groundshift

PACKAGES = ("engine", "quake")


def _comments(source: str) -> dict[int, bool]:
    """The lines with a comment for readers, and whether it has the line to itself."""
    return {
        token.start[0]: token.line.lstrip().startswith("#")
        for token in tokenize.generate_tokens(io.StringIO(source).readline)
        if token.type == tokenize.COMMENT
        and not token.string.lstrip("# ").startswith(("noqa", "type:", "fmt:", "pragma"))
    }


def unexplained(source: str) -> list[tuple[int, str]]:
    """The module's constants with a number in them, and no comment beside or directly above."""
    comments = _comments(source)
    found = []
    for node in ast.parse(source).body:
        if not isinstance(node, ast.Assign | ast.AnnAssign) or node.value is None:
            continue
        name = ast.unparse(node.targets[0] if isinstance(node, ast.Assign) else node.target)
        numeric = any(
            isinstance(part, ast.Constant) and type(part.value) in (int, float, complex)
            for part in ast.walk(node.value)
        )
        beside = any(line in comments for line in range(node.lineno, node.end_lineno + 1))
        if name.isupper() and numeric and not (beside or comments.get(node.lineno - 1)):
            found.append((node.lineno, name))
    return found


@pytest.mark.parametrize("package", PACKAGES)
def test_named_numbers_explain_themselves(package):
    root = Path(groundshift.__file__).parent
    paths = sorted((root / package).rglob("*.py"))
    assert paths
    bare = [
        f"{path.relative_to(root)}:{line} {name}"
        for path in paths
        for line, name in unexplained(path.read_text(encoding="utf-8"))
    ]
    assert not bare, "Say what each trades against what, or cite its source:\n" + "\n".join(bare)


@pytest.mark.parametrize(
    ("source", "lines"),
    [
        ("A = 1", [1]),
        ("_A_M: float = -0.5 * B", [1]),
        ("A, B = 1, 2", [1]),
        ("A = 1  # why", []),
        ("# Why.\nA = 1", []),
        ("A = (\n    1,  # why\n    2,\n)", []),
        ("# Why.\nA = 1\nB = 2", [3]),
        ("A = 1  # why\nB = 2", [2]),
        ("# Why.\n\nA = 1", [3]),
        ("A = ('#', 1)", [1]),
        ("A = 1  # noqa: E501", [1]),
        ("A = int(Flag.HELD | Flag.GAP)\nB = True\nC = 'f8'\nD: int", []),
    ],
)
def test_which_constants_need_a_comment(source, lines):
    assert [line for line, _ in unexplained(source)] == lines
