"""The table with the columns that the job's expressions give, and the stages that work them out."""

from dataclasses import replace
from functools import partial

import pyarrow as pa

from promethee_scale.engine.session import Session
from promethee_scale.model.errors import InputError, refuse
from promethee_scale.model.expression import parse
from promethee_scale.model.job import expressions_of
from promethee_scale.runtime.plan import Stage
from promethee_scale.runtime.sizes import Blocks, Sizes
from promethee_scale.table.converted import parts_of
from promethee_scale.table.table import WHERE, Provenance, Table, derived_key


def with_derived(session: Session, table: Table, sizes: Sizes) -> tuple[Table, list[Stage]]:
    """One stage for each expression, so that changing one leaves the others' files good."""
    if not (expressions := expressions_of(session.job)):
        return table, []
    from promethee_scale.decision.expressions import Doubted, Formula, order_of
    from promethee_scale.engine.tasks.derive import Excluded, derive

    formulas, problems = dict[str, tuple[Formula, list[str]]](), []
    for key, text in expressions:
        names = parse(text).names
        operands = list(map(table.operand, names))
        orders = [order_of(name, table.provenance.categories.get(name), session.job.criteria) for name in names]
        try:
            formula = Formula.of(key, text, [table.schema.field(operand).type for operand in operands], orders)
            formulas[WHERE if key == "where" else derived_key(text)] = formula, operands
        except InputError as error:
            problems.append(" ".join([str(error), *filter(None, map(table.provenance.untyped.get, names))]))
    refuse(problems, InputError)
    source, blocks, stages = table, Blocks(table.rows, sizes.block_bits), list[Stage]()
    for key, (formula, operands) in formulas.items():  # `where` comes first.
        excluded = Excluded(table.derived[WHERE]) if WHERE in table.derived else None
        work = partial(
            derive, formula=formula, table=source.only(operands), keys=operands, blocks=blocks, excluded=excluded
        )
        stage = session.maker.stage("derive", work, tasks=len(blocks), rows=table.rows, kept=True)
        (facts,) = session.runner.results([stage], "deriving")
        session.warn(*formula.warnings(Doubted.joined([each["doubted"] for each in facts])))
        field, provenance = pa.field(key, formula.type), Provenance(readings={key: stage.name})
        own = Table(parts_of(stage.files, facts, [key]), pa.schema([field]), provenance)
        table = replace(table, schema=table.schema.append(field), derived={**table.derived, key: own})
        stages.append(stage)
    return table, stages
