"""The expressions of ``input.define``. Python parses them; they are only ever walked, never run."""

import ast
import re
import warnings

MAX_LENGTH = 10_000
MAX_NESTING = 100
FUNCTIONS = {"abs": 1, "floor": 1, "sqrt": 1, "log10": 1, "acos": 1, "atan2": 2, "where": 3}
"""With their numbers of arguments."""

_TOKEN = re.compile(r"(?P<number>\.?[0-9](?:[eE][-+]|[\w.])*)|`(?P<quoted>[^`]+)`|(?P<name>[^\W0-9][\w.]*)|&&|\|\||!=?")
_C_SPELLINGS = {"&&": " and ", "||": " or ", "!": " not "}
_OPERATIONS = (
    *(ast.BinOp, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow),
    *(ast.LShift, ast.RShift, ast.BitAnd, ast.BitOr, ast.BitXor),
    *(ast.UnaryOp, ast.USub, ast.UAdd, ast.Invert, ast.Not, ast.BoolOp, ast.And, ast.Or),
    *(ast.Compare, ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Load),
)
_ALLOWED = (
    "Use columns, numbers, + - * / // % **, comparisons, and, or, not, << >> & | ^ ~, list[0], and "
    f"{', '.join(FUNCTIONS)}; put `back ticks` around a name with other characters"
)


def _check(node: ast.AST, names: list[str], depth: int) -> None:
    """Refuse all but arithmetic, and put the columns' names back."""
    if depth > MAX_NESTING:
        raise ValueError(f"it is nested over the limit of {MAX_NESTING} levels. Define it in several steps")
    children = list(ast.iter_child_nodes(node))
    match node:
        case ast.Name(id=placeholder) if re.fullmatch(r"_\d+", placeholder) and int(placeholder[1:]) < len(names):
            node.id, children = names[int(placeholder[1:])], []
        case ast.Constant(value=number) if type(number) in (int, float):
            if not abs(number) < (2**64 + 1 if type(number) is int else float("inf")):  # type: ignore[arg-type]
                raise ValueError("it holds a number beyond 64 bits")
        case ast.Call(func=ast.Name() as function, args=arguments, keywords=[]):
            _check(function, names, depth)
            if FUNCTIONS.get(function.id) != len(arguments):
                raise ValueError(f"there is no function {function.id} of {len(arguments)} values. {_ALLOWED}")
            children = list(arguments)
        case ast.Subscript(slice=ast.Constant(value=int())):
            pass
        case _ if not isinstance(node, _OPERATIONS):
            raise ValueError(f"it is more than arithmetic. {_ALLOWED}")
    for child in children:
        _check(child, names, depth + isinstance(child, ast.expr))


def parse_expression(text: str) -> ast.expr:
    if len(text) > MAX_LENGTH:
        raise ValueError(f"it is over the limit of {MAX_LENGTH:,} characters. Define it in several steps")
    names: list[str] = []

    def for_python(token: re.Match[str]) -> str:
        if token["name"] in ("and", "or", "not") or not (name := token["quoted"] or token["name"]):
            return _C_SPELLINGS.get(token[0], token[0])
        names.append(name)
        return f" _{len(names) - 1} "

    source = " ".join(_TOKEN.sub(for_python, text).split())
    try:
        with warnings.catch_warnings(action="error"):
            tree = ast.parse(source.replace("#", "?"), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        if not isinstance(error, SyntaxError | ValueError) or "nested" in str(error):
            raise ValueError(
                f"it is nested over the limit of {MAX_NESTING} levels. Define it in several steps"
            ) from None
        raise ValueError(f"it cannot be read as an expression. {_ALLOWED}") from None
    _check(tree, names, 1)
    return tree


def column_names(tree: ast.AST) -> list[str]:
    if isinstance(tree, ast.Name):
        return [tree.id]
    children = tree.args if isinstance(tree, ast.Call) else ast.iter_child_nodes(tree)
    return [name for child in children for name in column_names(child)]
