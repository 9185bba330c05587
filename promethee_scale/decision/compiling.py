"""From an expression's checked tree to the SQL that runs. Each step gives the mathematical result, NULL where there is
none, or an error."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace

import duckdb
from duckdb.sqltypes import INTEGER

from promethee_scale.decision import conversions, trees
from promethee_scale.decision.terms import Binder, Order, Term, text_literal
from promethee_scale.model.expression import DIVIDING, PARTIAL, Node, function_of, written

ROOM = "room"
"""The column that says how many bytes one text may take."""
NO_ROOM = "text grows too long"
USUAL_TEXT = 64
"""Bytes. The room is at least that, and a longer literal counts as several texts."""
PASSED_OVER = (
    "passes over a gap in {rows}: least, greatest and concat leave it out, and case takes it for false. To say what a "
    "gap should give, use coalesce, or test for it with is null."
)
_ROUNDED_DOWN = (
    "rounds a negative quotient down in {rows}, where SQL would round towards 0. To say which you mean, write "
    "floor(a / b) or trunc(a / b)."
)
_SPELT = "compares numbers letter by letter in {rows}, as they are text, so 10 comes before 9. Convert them: ::double."
_LOST_ORDER = (
    "compares ordered categories by the alphabet in {rows}, as a function has made plain text of them. Compare the "
    "column itself, or write ::text for the alphabet."
)
_CUT = "cuts times to microseconds in {rows}. If that is fine, convert them with ::timestamp."
_JOINING = {"||", "concat", "concat_ws", "list_value", "row"}
_ORDERING = ("LESSTHAN", "GREATERTHAN", "BETWEEN")


class Compiler:
    """`orders` are those of the columns c0, c1 and so on that have one."""

    def __init__(self, binder: Binder, tree: Node, orders: Mapping[str, Order]) -> None:
        self._binder, self._tree, self._orders = binder, tree, orders
        self._tested = {
            name for node in trees.nodes_in(tree) if trees.tests_for_a_gap(node) for name in trees.columns_in(node)
        }
        self._lengths: dict[str, int] = {}
        """For each text that a step makes: how many of the longest texts it may hold."""

    @property
    def texts(self) -> int:
        """How many of the longest texts all the steps of one row may hold."""
        return sum(self._lengths.values())

    def compiled(self) -> Term:
        """Its own NaN or infinity is left to the caller."""
        return self._step(self._tree)

    def _term(self, node: Node) -> Term:
        """What is undefined for a row becomes NULL, since in DuckDB NaN is greater than any number."""
        term, name = self._step(node), function_of(node)
        if term.kind in ("float", "double") and (name in PARTIAL or node["class"] == "CAST"):
            return self._binder.shared("CASE WHEN isfinite({0}) THEN {0} END", term)
        if name in trees.ARITHMETIC and trees.may_overflow(node):
            return self._binder.shared("CASE WHEN NOT isnan({0}) THEN {0} END", term)
        return term

    def _step(self, node: Node) -> Term:
        if node["class"] == "COLUMN_REF":
            (name,) = node["column_names"]
            return replace(self._binder.term(name), columns=frozenset([name]), order=self._orders.get(name))
        if node["class"] == "CONSTANT":
            return self._constant(node)
        if (amount := trees.interval_amount(node)) is not None:
            return self._interval(function_of(node), self._term(amount))
        operands = [self._term(operand) for operand in trees.operands_in(node)]
        term = self._applied(node, trees.template_of(json.dumps(trees.skeleton(node))), operands)
        if term.kind in ("varchar", "list", "struct"):
            lengths = [self._length(operand) for operand in operands]
            self._lengths[term.sql] = sum(lengths) if function_of(node) in _JOINING else max(lengths, default=1)
        return term

    def _length(self, term: Term) -> int:
        return self._lengths.get(term.sql, 1) if term.text is None else 1 + len(term.text.encode()) // USUAL_TEXT

    def _constant(self, node: Node) -> Term:
        """Long lists are of text or small integers, which need no question to DuckDB."""
        kind, text = node["literal"]["kind"], node["literal"].get("text", "")
        if kind == "STRING":
            return text_literal(text)
        if kind == "INTEGER" and text.isascii() and text.isdigit() and len(text) < 10:
            return Term(text, INTEGER)
        return self._binder.term("{0}", Term(written(node), INTEGER))

    def _applied(self, node: Node, template: str, operands: list[Term]) -> Term:
        binder, name, kind = self._binder, function_of(node), node["type"]
        if node["class"] == "CAST":
            return self._cast(template, operands[0])
        if kind.startswith("COMPARE"):
            return self._comparison(template, operands, any(word in kind for word in _ORDERING))
        if node["class"] == "CASE" or (name == "if" and len(operands) == 3):
            return self._case(template, operands)
        if node["class"] == "CONJUNCTION":
            settled = "{0} IS FALSE" if kind == "CONJUNCTION_AND" else "{0} IS TRUE"
            return replace(binder.term(template, *operands), doubts=_doubts_in_turn(operands, settled))
        if kind == "OPERATOR_COALESCE":
            return replace(self._choice(template, operands), doubts=_doubts_in_turn(operands, "{0} IS NOT NULL"))
        if name in ("least", "greatest"):
            places, grades = conversions.in_order(binder, operands)
            term = self._choice(template, places)
            if grades:
                term = replace(binder.term("{0}[{1}]", Term(grades, term.type), term), order=_order_of(operands))
            if all(place.kind == "varchar" for place in places):
                term = _doubting_the_alphabet(term, template, places)
            return self._passing_over(term, operands)
        if name == "nullif" and len(operands) == 2:
            is_equal = self._comparison("{0} = {1}", operands, is_ordering=False)
            term = binder.term("CASE WHEN {0} THEN NULL ELSE {1} END", is_equal, operands[0])
            return replace(term, order=operands[0].order)
        if name == "list_value":
            return replace(self._choice(template, operands), items=operands, order=None)
        if name in ("list_contains", "list_position", "contains") and len(operands) == 2 and operands[0].items:
            *items, sought = conversions.with_all_places(
                binder, conversions.compared(binder, [*operands[0].items, operands[1]])
            )
            listed = binder.term(f"[{', '.join(f'{{{at}}}' for at in range(len(items)))}]", *items)
            return binder.term(template, listed, sought)
        return self._function(name, template, operands)

    def _cast(self, template: str, operand: Term) -> Term:
        term = self._binder.term(template, operand)
        if operand.kind == "varchar" and term.kind in ("date", "timestamp", "time"):
            return conversions.cast_in_utc(self._binder, template, operand, term.kind)
        return term

    def _comparison(self, template: str, operands: list[Term], is_ordering: bool) -> Term:
        binder = self._binder
        if is_ordering:
            binder.term(template, *operands)  # Text that meets a number is refused here, as it may not be one.
            operands, _ = conversions.in_order(binder, operands)
            operands = [self._doubting_lost_order(operand) for operand in operands]
        if is_ordering and all(operand.kind == "varchar" for operand in operands):
            return _doubting_the_alphabet(binder.term(template, *operands), template, operands)
        operands = conversions.compared(binder, operands)
        if len(operands) == 2 and " IN " not in template:
            return conversions.exact_comparison(binder, template, *operands)
        term = binder.term(template, *conversions.with_all_places(binder, operands))
        return conversions.doubting_rounding(term, operands)

    def _doubting_lost_order(self, term: Term) -> Term:
        """Of text, or a row, that is made from grades. A cast to text is how to ask for the alphabet."""
        orders = [self._orders[name] for name in term.columns if name in self._orders]
        is_lost = term.kind in ("varchar", "struct", "list") and not term.order and "CAST(" not in term.sql
        return term.doubting(_LOST_ORDER, "true") if is_lost and any(each.is_stored for each in orders) else term

    def _choice(self, template: str, operands: list[Term]) -> Term:
        term = self._binder.term(template, *conversions.chosen_among(self._binder, operands))
        return replace(term, order=_order_of(operands), is_narrow=_is_narrow(term, operands))

    def _case(self, template: str, operands: list[Term]) -> Term:
        """Conditions and results take turns, and the last is the result for all other rows."""
        conditions = [self._passing_over(condition, [condition]) for condition in operands[:-1:2]]
        results = [*operands[1::2], operands[-1]]
        *branches, otherwise = conversions.chosen_among(self._binder, results)
        in_turn = [term for pair in zip(conditions, branches, strict=True) for term in pair]
        term, doubts = self._binder.term(template, *in_turn, otherwise), {}
        for warning in term.doubts:  # A branch that is not taken raises no doubt, and must not fail.
            steps = (
                f"WHEN {condition.doubts.get(warning, 'false')} THEN true "
                f"WHEN {condition.sql} THEN {branch.doubts.get(warning, 'false')}"
                for condition, branch in zip(conditions, branches, strict=True)
            )
            doubts[warning] = f"CASE {' '.join(steps)} ELSE {otherwise.doubts.get(warning, 'false')} END"
        return replace(term, order=_order_of(results), doubts=doubts, is_narrow=_is_narrow(term, results))

    def _passing_over(self, term: Term, operands: Sequence[Term]) -> Term:
        gaps = [f"{operand.sql} IS NULL" for operand in operands if operand.columns - self._tested]
        return term.doubting(PASSED_OVER, " OR ".join(gaps)) if gaps else term

    def _function(self, name: str, template: str, operands: list[Term]) -> Term:
        binder = self._binder
        if not _takes_text(binder, template, operands):
            operands = [conversions.as_it_reads(binder, operand) for operand in operands]
        if name in ("floor", "ceil", "ceiling") and [each.is_integer for each in operands] == [True]:
            return conversions.doubting_rounding(term := binder.term(template, *operands), [*operands, term])
        keeps_digits = name in ("", "abs", *_JOINING) or (name in ("+", "-") and len(operands) == 1)
        operands = [(conversions.signed if keeps_digits else conversions.widened)(binder, each) for each in operands]
        if name in DIVIDING and len(operands) == 2:
            return self._division(name, template, *operands)
        if name in ("replace", "regexp_replace") and len(operands) > 2:
            fits = f"(strlen({{0}}) + 1) * (strlen({{2}}) + 1) <= {ROOM}"
            term = binder.shared(f"CASE WHEN NOT {fits} THEN error('{NO_ROOM}') ELSE {template} END", *operands)
            return replace(term, columns=term.columns or frozenset([ROOM]))
        term = binder.term(template, *operands)
        if name in ("concat", "concat_ws"):
            return self._passing_over(term, operands)
        for operand in operands:
            if operand.kind.endswith("_ns") and term.kind in ("interval", "double"):
                term = term.doubting(_CUT, f"epoch_ns({operand.sql}) % 1000 <> 0")
        return term

    def _division(self, name: str, template: str, dividend: Term, divisor: Term) -> Term:
        binder = self._binder
        divisor = binder.shared("CASE WHEN {0} <> 0 THEN {0} END", divisor)
        if name in ("%", "mod", "//", "divide"):
            dividend, divisor = conversions.with_all_places(binder, [dividend, divisor])
        if name not in ("//", "divide") or not (dividend.is_number and divisor.is_number):
            return binder.term(template, dividend, divisor)
        if not (dividend.is_exact and divisor.is_exact):
            return conversions.doubting_rounding(
                binder.term("floor({0} / {1})", dividend, divisor), [dividend, divisor]
            )
        is_below = "{0} % {1} <> 0 AND ({0} < 0) <> ({1} < 0)"
        if not (dividend.is_integer and divisor.is_integer):
            return binder.shared(f"round(({{0}} - {{0}} % {{1}}) / {{1}}) - CAST({is_below} AS INT)", dividend, divisor)
        term = binder.shared(f"{{0}} // {{1}} - CAST({is_below} AS TINYINT)", dividend, divisor)
        return term.doubting(_ROUNDED_DOWN, is_below.format(dividend.sql, divisor.sql))

    def _interval(self, function: str, amount: Term) -> Term:
        """The parser cuts the fraction off `interval 1.5 hour`."""
        binder = self._binder
        amount, is_fraction = binder.cast(amount, "DOUBLE"), "{0} <> trunc({0})"
        if function not in trees.SECONDS:
            advice = "is no whole number, and months differ in length. Round it, or give the interval in days."
            return binder.checked(f"{function}(CAST({{0}} AS INTEGER))", is_fraction, advice, amount)
        whole, part = f"{function}(CAST({{0}} AS INTEGER))", f"to_seconds({{0}} * {trees.SECONDS[function]})"
        return binder.shared(f"CASE WHEN {is_fraction} OR abs({{0}}) > 2e9 THEN {part} ELSE {whole} END", amount)


def _doubting_the_alphabet(term: Term, template: str, texts: Sequence[Term]) -> Term:
    as_numbers = template.format(*(f"TRY_CAST({text.sql} AS DOUBLE)" for text in texts))
    return term.doubting(_SPELT, f"TRY_CAST({term.sql} AS DOUBLE) <> CAST({as_numbers} AS DOUBLE)")


def _takes_text(binder: Binder, template: str, operands: Sequence[Term]) -> bool:
    """Whether its literals in quotes stay text. DuckDB would convert them to whatever else fits."""
    try:
        if any(operand.text is not None for operand in operands):
            binder.term(template, *(each if each.text is None else binder.cast(each, "VARCHAR") for each in operands))
    except duckdb.Error:
        return False
    return True


def _doubts_in_turn(operands: Sequence[Term], settled: str) -> dict[str, str]:
    """Of operands that count only until one has `settled` the result."""
    doubts = {}
    for warning in dict.fromkeys(warning for operand in operands for warning in operand.doubts):
        steps = (
            f"WHEN {operand.doubts.get(warning, 'false')} THEN true WHEN {settled.format(operand.sql)} THEN false"
            for operand in operands
        )
        doubts[warning] = f"CASE {' '.join(steps)} END"
    return doubts


def _is_narrow(chosen: Term, among: Sequence[Term]) -> bool:
    return chosen.kind == "double" and conversions.is_narrow(among)


def _order_of(terms: Sequence[Term]) -> Order | None:
    return next((term.order for term in terms if term.order), None)
