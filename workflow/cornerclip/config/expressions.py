"""Parse and check the expressions of ``input.define``.

Python's parser turns an expression into a tree, and any node but arithmetic is refused. The tree is never run as code:
the reader walks it and computes each node on arrays.
"""

import ast
import math
import re
import warnings

# Both limits are choices. They lie far beyond any formula that a person writes, and keep the parser and the recursion
# over the tree from running out of stack.
MAX_LENGTH = 10_000
MAX_NESTING = 100
FUNCTIONS = {"abs": 1, "floor": 1, "sqrt": 1, "log10": 1, "acos": 1, "atan2": 2, "where": 3}
"""The functions that an expression may call, each with its number of arguments."""

_TOKEN = re.compile(
    r"""
      (?P<number> \.?[0-9] (?: [eE][-+] | [\w.] )* )  # matched so that the x of 0xff is not taken for a name
    | ` (?P<quoted> [^`]+ ) `                         # any name, in back ticks
    | (?P<name> [^\W0-9] [\w.]* )                     # a plain name, which may hold dots
    | && | \|\| | !=?                                 # C's logic, and != so that it is not taken for a !
    """,
    re.VERBOSE,
)
_LOGIC_WORDS = ("and", "or", "not")
_PYTHON_FOR_C = {"&&": " and ", "||": " or ", "!": " not "}

_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow, ast.USub, ast.UAdd)
_BITS = (ast.LShift, ast.RShift, ast.BitAnd, ast.BitOr, ast.BitXor, ast.Invert)
_LOGIC = (ast.And, ast.Or, ast.Not, ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE)
_STRUCTURE = (ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.Load)
_ALLOWED_NODES = _ARITHMETIC + _BITS + _LOGIC + _STRUCTURE

_WHAT_IS_ALLOWED = (
    "Use columns, numbers, + - * / // % **, comparisons, and, or, not, << >> & | ^ ~, list[0], and "
    f"{', '.join(FUNCTIONS)}; put `back ticks` around a name with other characters"
)
_TOO_DEEP = f"it is nested over the limit of {MAX_NESTING} levels. Define it in several steps"


def parse_expression(text: str) -> ast.expr:
    """Return the tree of an expression, in which each ``ast.Name`` is a column or a function.

    Raise ValueError with the cause and the cure if the text is not an expression that we allow.
    """
    if len(text) > MAX_LENGTH:
        raise ValueError(f"it is over the limit of {MAX_LENGTH:,} characters. Define it in several steps")
    python_text, names = _as_python(text)
    try:
        with warnings.catch_warnings(action="error"):
            tree = ast.parse(python_text, mode="eval").body
    except (RecursionError, MemoryError):
        raise ValueError(_TOO_DEEP) from None
    except (SyntaxError, ValueError) as error:
        if "nested" in str(error):
            raise ValueError(_TOO_DEEP) from None
        raise ValueError(f"it cannot be read as an expression. {_WHAT_IS_ALLOWED}") from None
    _check_and_restore_names(tree, names, depth=1)
    return tree


def column_names(tree: ast.AST) -> list[str]:
    """Return the columns that a parsed expression uses, in order and with any repeats."""
    if isinstance(tree, ast.Name):
        return [tree.id]
    children = tree.args if isinstance(tree, ast.Call) else ast.iter_child_nodes(tree)
    names = []
    for child in children:
        names += column_names(child)
    return names


def _as_python(text: str) -> tuple[str, dict[str, str]]:
    """Rewrite an expression so that Python can parse it.

    A column's name need not be a valid name in Python. So each name is replaced by a placeholder: _0, _1 and so on.
    Return the new text, and the name for each placeholder.
    """
    names: dict[str, str] = {}

    def rewrite(token: re.Match[str]) -> str:
        name = token["quoted"] or token["name"]
        if not name or token["name"] in _LOGIC_WORDS:
            return _PYTHON_FOR_C.get(token[0], token[0])
        placeholder = f"_{len(names)}"
        names[placeholder] = name
        return f" {placeholder} "

    rewritten = _TOKEN.sub(rewrite, text)
    on_one_line = " ".join(rewritten.split())
    # Python would drop all after a # as a comment. A ? makes it refuse the expression instead.
    return on_one_line.replace("#", "?"), names


def _check_and_restore_names(node: ast.AST, names: dict[str, str], depth: int) -> None:
    """Refuse anything but arithmetic in and below a node, and put the names back in place of their placeholders."""
    if depth > MAX_NESTING:
        raise ValueError(_TOO_DEEP)
    children = list(ast.iter_child_nodes(node))
    match node:
        case ast.Name() if node.id in names:
            node.id = names[node.id]
            children = []
        case ast.Constant(value=number) if type(number) in (int, float):
            _check_size(number)
        case ast.Call(func=ast.Name() as function, args=arguments, keywords=[]):
            _check_and_restore_names(function, names, depth)
            if FUNCTIONS.get(function.id) != len(arguments):
                raise ValueError(f"there is no function {function.id} of {len(arguments)} values. {_WHAT_IS_ALLOWED}")
            children = list(arguments)
        case ast.Subscript(slice=ast.Constant(value=int())):
            pass  # such as list[0]
        case _ if not isinstance(node, _ALLOWED_NODES):
            raise ValueError(f"it is more than arithmetic. {_WHAT_IS_ALLOWED}")
    for child in children:
        # An operator is a node too, but it is no further level of nesting.
        child_depth = depth + 1 if isinstance(child, ast.expr) else depth
        _check_and_restore_names(child, names, child_depth)


def _check_size(number: object) -> None:
    """A number in the tree is never negative, since its sign is a node above it."""
    is_huge_integer = isinstance(number, int) and number > 2**64
    if is_huge_integer or number == math.inf:
        raise ValueError("it holds a number beyond 64 bits")
