"""The stage that gives each ranked row its class. It needs no sort."""

from functools import partial

from promethee_scale.engine.prepared import Prepared
from promethee_scale.engine.tasks.classify import classify
from promethee_scale.runtime.plan import Stage
from promethee_scale.runtime.runner import Runner
from promethee_scale.runtime.stage_maker import StageMaker


def class_stage(prepared: Prepared, maker: StageMaker) -> Stage:
    assert prepared.classifier
    return maker.about("rank").stage(
        "classify",
        partial(classify, classifier=prepared.classifier, columns=[column.for_a_task for column in prepared.columns]),
        tasks=len(prepared.blocks),
        rows=prepared.blocks.rows,
        row_bytes=8,
        kept=True,
    )


def class_counts(prepared: Prepared, stage: Stage, runner: Runner) -> dict[str, int]:
    """Over all the ranked rows. The stage is run unless it is stored."""
    assert prepared.classifier
    (by_block,) = runner.results([stage], "classifying")
    totals = map(sum, zip(*(facts["counts"] for facts in by_block), strict=True))
    return dict(zip(prepared.classifier.classes.names, totals, strict=True))
