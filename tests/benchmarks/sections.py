"""What each section runs, and its targets. A target is its case, its wording, what was measured, and a verdict."""

from bench import BUDGET_SECONDS, LIMITS, Case
from fleets import LOG

SMALL, MEDIUM, LARGE = Case(50, 20), Case(200, 20), Case(2_000, 20)
DEEP, WIDE = Case(200, 200), Case(100, 60)
HUGE, LOGGED = Case(70_000, 100, "patterns"), Case(200, 20, "logs")
SMALL_IN_LOTS, DAILY = Case(30, 20, has_lots=True), Case(200, 20, step_minutes=15, has_lots=True)
PROVEN = Case(50_000, 20, "patterns")
METHODS = ("auto", "ph")
WHOLE = ("piqp", "clarabel", "highs")  # the baselines on the extensive form, likeliest winner first
FIRST_TRY_SECONDS = 60
LATE_SECONDS = 2
SAME_WORTH = 0.001


def daily(bench):
    folder = bench.asked.data.parent / "studies"
    if not folder.is_dir():
        yield "real studies", "faster than the release", "the studies are absent", "not measured"
        return
    for name in ("ercot-2023", "sweden-2024"):
        study = folder / f"{name}-quarter-hours.toml"
        yield faster("the default", bench.command(study), bench.command(study, released=True, method="auto"), 3)
    stochastic, robust = (bench.command(folder / "ercot-2023.toml", approach=name) for name in ("stochastic", "robust"))
    yield at_most("`robust`: at most twice the time of `stochastic`", robust, stochastic, 2)


def lots(bench):
    for case, limit, within, gap in ((SMALL_IN_LOTS, 60, 66, 0.02), (DAILY, 20, 26, 0.03)):
        row, before = (bench.command(case, released=released, time_limit=limit) for released in (False, True))
        measured = _unfinished([row, before]) or "; released: ".join(
            f"{each['gap']:.1%} in {each['seconds']:.0f} s" for each in (row, before)
        )
        verdict = _verdict([row], lambda row, gap=gap, within=within: row["gap"] <= gap and row["seconds"] <= within)
        yield str(case), f"a proven {gap:.0%} under a limit of {limit} s", measured, verdict


def deadline(bench):
    """The limit leaves out starting and writing, which `direct` measures, as it solves nothing."""
    runs = (
        (DAILY, 3, {}),
        (DAILY, 8, {"approach": "robust"}),
        (DAILY, 8, {"approach": "expected-value"}),
        (DAILY, 8, {"approach": "perfect-information"}),
        (SMALL_IN_LOTS, 20, {"method": "ef"}),
    )
    for case, limit, options in runs:
        rows = bench.command(case, time_limit=limit, **options), bench.command(case, approach="direct")

        def late(row, direct, limit=limit):
            return row["seconds"] - direct["seconds"] - limit

        measured = _unfinished(rows) or f"{late(*rows):+.1f} s; profit {rows[0]['objective']:.2f}"
        verdict = _verdict(rows, lambda *done, late=late: late(*done) <= LATE_SECONDS)
        yield str(case), f"{rows[0]['run']}: at most {LATE_SECONDS} s late", measured, verdict


def interrupting(bench):
    for after_seconds in (0, 2, 5, 10):
        row = bench.command(DAILY, ctrl_c_after=after_seconds)
        measured = _unfinished([row]) or f"{row['answer_seconds']:.1f} s; {row['status']}"
        verdict = _verdict([row], lambda row: row["answer_seconds"] <= LATE_SECONDS)
        yield str(DAILY), f"Ctrl-C {after_seconds} s into the plan: written in {LATE_SECONDS} s", measured, verdict


def proof(bench):
    row, before = bench.command(PROVEN, limit_seconds=600), bench.command(PROVEN, released=True)
    yield at_most("at most 3 times the time of the released estimate", row, before, 3)
    yield _proven(row)


def huge(bench):
    yield _proven(bench.command(HUGE, limit_seconds=BUDGET_SECONDS))


def _proven(row):
    measured = _unfinished([row]) or f"{row['gap']:.2%} in {row['peak_gib']:.1f} GiB; {row['status']}"
    verdict = _verdict([row], lambda row: row["gap"] <= 0.01 and row["peak_gib"] <= 4 and "estim" not in row["status"])
    return row["case"], "a true profit and a proven 1% in 4 GiB", measured, verdict


def investing(bench):
    """On two cores the command line starts two workers, and that of the release one."""
    now = bench.command("aldik-2018", command="invest", workers=2)
    yield faster("`invest`", now, bench.command("aldik-2018", released=True, command="invest"), 3)


def hedging(bench):
    ph = bench.evaopt(SMALL, "ph")
    yield faster("hedging", ph, bench.baseline(SMALL, "stock", 4 * seconds(ph)), 4)


def medium(bench):
    ph, auto = bench.evaopt(MEDIUM, "ph"), bench.evaopt(MEDIUM, "auto")
    cold, stock = bench.evaopt(MEDIUM, "ph-cold"), bench.baseline(MEDIUM, "stock", 10 * seconds(ph))
    yield faster("`ph`", ph, stock, 10)
    yield faster("`ph-cold`", cold, stock, 10)
    yield at_most("hedging: at most 1.3 times the time of `auto`", ph, auto, 1.3)
    yield faster("hedging", ph, bench.baseline(MEDIUM, "highs", 5 * seconds(ph)), 5)
    yield faster("`auto`", auto, quickest([*race(bench, MEDIUM), stock]), 1, "the fastest baseline")


def building(bench):
    bench.evaopt(MEDIUM, "auto")  # HiGHS's answer is checked by it
    built = bench.pyomo_model(MEDIUM)
    yield faster("building the Pyomo model", built, bench.baseline(MEDIUM, "highs", 2 * seconds(built)), 1)


def large(bench):
    auto, _ = (bench.evaopt(LARGE, method) for method in METHODS)
    name = bench.asked.baseline
    if name is None:
        rows = [*race(bench, MEDIUM), bench.rows.get((MEDIUM, "stock"))]
        name = quickest([row for row in rows if row and is_done(row)] or rows[:1])["run"]
    yield faster("`auto`", auto, bench.baseline(LARGE, name, 10 * seconds(auto)), 10, "the fastest baseline")


def scaling(bench):
    for what, case in (("cars", LARGE), ("scenarios", DEEP)):
        for method in METHODS:
            rows = bench.evaopt(MEDIUM, method), bench.evaopt(case, method)
            for quantity, key in (("time", "seconds"), ("memory", "peak_gib")):
                yield (
                    f"ten times the {what}",
                    f"`{method}`: at most 12 times the {quantity}",
                    _unfinished(rows) or f"{rows[1][key] / rows[0][key]:.2f} times",
                    _verdict(rows, lambda small, big, key=key: big[key] <= 12 * small[key]),
                )


def workers(bench):
    one, two = rows = bench.evaopt(WIDE, "ph"), bench.evaopt(WIDE, "ph", workers=2)

    def is_met(one, two):
        is_worth_it = two["objective"] >= one["objective"] - SAME_WORTH * abs(one["objective"])
        return is_worth_it and one["seconds"] >= 1.7 * two["seconds"]

    measured = _unfinished(rows) or (
        f"{one['seconds'] / two['seconds']:.2f} times; profit {two['objective']:.2f} against {one['objective']:.2f}"
    )
    yield str(WIDE), "two workers: 1.7 times one, for a plan of the same worth", measured, _verdict(rows, is_met)
    both = bench.evaopt_twice(WIDE, "ph")
    measured = _unfinished([one, both]) or f"{2 * one['seconds'] / both['seconds']:.2f} times"
    yield str(WIDE), "the machine's own limit: the work of two runs at once", measured, "no target"


def logs(bench):
    if not (bench.asked.data / LOG).exists():
        yield str(LOGGED), "`auto`: as fast as the fastest baseline", "the logs are absent", "not measured"
        return
    auto, _ = (bench.evaopt(LOGGED, method) for method in METHODS)
    yield faster("`auto`", auto, quickest(race(bench, LOGGED)), 1, "the fastest baseline")


def race(bench, case):
    """Each baseline on the extensive form runs until it has lost to the best before it."""
    bench.evaopt(case, "auto")
    rows = []
    for name in WHOLE:
        best = min((row["seconds"] for row in rows if is_done(row)), default=FIRST_TRY_SECONDS)
        rows.append(bench.baseline(case, name, best))
    return rows


def quickest(rows):
    """One that was cut off counts with the time that it had. One that failed or was wrong does not count."""
    timed = [row for row in rows if row["outcome"] in ("done", "time limit")]
    return min(timed, key=lambda row: row["seconds"], default=rows[0])


def faster(who, ours, theirs, times, rival=None):
    wording = f"{who}: {f'{times} times ' if times > 1 else ''}as fast as {rival or theirs['run']}"
    if not is_done(ours) or theirs["outcome"] not in ("done", *LIMITS):
        return ours["case"], wording, _unfinished([ours, theirs]), _verdict([ours], None) or "not measured"
    ratio = theirs["seconds"] / ours["seconds"]
    measured = f"{'' if is_done(theirs) else 'at least '}{ratio:.2f} times ({theirs['run']})"
    return ours["case"], wording, measured, "met" if ratio >= times else "missed" if is_done(theirs) else "undecided"


def at_most(wording, ours, theirs, times):
    measured = _unfinished([ours, theirs]) or f"{ours['seconds'] / theirs['seconds']:.2f} times"
    return (
        ours["case"],
        wording,
        measured,
        _verdict([ours, theirs], lambda one, two: one["seconds"] <= times * two["seconds"]),
    )


def is_done(row):
    return row["outcome"] == "done"


def seconds(row):
    """A run that did not finish has missed its target, so no baseline need wait for it."""
    return row["seconds"] if is_done(row) else 0.0


def _unfinished(rows):
    return "; ".join(f"{row['run']}: {row['outcome']}" for row in rows if not is_done(row))


def _verdict(rows, is_met):
    if any(row["outcome"].startswith("skipped") for row in rows):
        return "not measured"
    if not all(map(is_done, rows)):
        return "missed"
    return is_met and ("met" if is_met(*rows) else "missed")


# In the order of running, with the longest baseline last.
SECTIONS = {
    "daily": daily,
    "lots": lots,
    "deadline": deadline,
    "ctrl-c": interrupting,
    "invest": investing,
    "proof": proof,
    "hedging": hedging,
    "200": medium,
    "pyomo": building,
    "workers": workers,
    "logs": logs,
    "scaling": scaling,
    "2000": large,
    "70000": huge,
}
BY_DEFAULT = [name for name in SECTIONS if name != "70000"]  # which would take half the time
