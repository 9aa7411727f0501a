"""A study in a few plain sentences: who wins, by how much, and why."""

from collections import defaultdict

from cvxsched.report.digits import listed, number, prefixed, share
from cvxsched.report.overview import flags, setting
from cvxsched.report.ranking import WIDE, Ranking, is_comparison
from cvxsched.report.wording import is_problem
from cvxsched.studies.comparison import GAP
from cvxsched.studies.problem_tables import COMMON, OBJECTIVE, UNPROVEN
from cvxsched.studies.records import SETTLED
from cvxsched.studies.stored import Stored

_MOST_NAMED = 4  # points


def verdict(results: Stored) -> list[str]:
    if results.manifest["kind"] != "study":
        return []
    if is_problem(results):
        return _of_problem(results)
    rankings = [Ranking(results, point) for point in range(len(results.manifest["points"]))]
    ranking, flagged, wording = rankings[0], flags(results), rankings[0].wording
    if len(rankings) > 1:
        sentences = _over_points(rankings)
    else:
        sentences = _winner(ranking) + _reasons(ranking) + _hoarder(ranking) + _ties(ranking)
    for policy in dict.fromkeys(each.order[0] for each in rankings):
        won = [each.point for each in rankings if each.order[0] == policy]
        if faults := list(dict.fromkeys(text for point in won for text in flagged.get((point, policy), []))):
            sentences.append(f"Take care: {policy} is flagged ({'; '.join(faults)}).")
    if ranking.has_ceiling and ranking.ceiling["width"] > WIDE:
        width = share(ranking.ceiling["width"])
        sentences.append(
            f"The {wording.ceiling} is wider than {WIDE:.0%}{f' (up to {width})' * (width != '-')}. "
            "Gaps are measured from its far end, so the true ones may be smaller."
        )
    if ranking.score != SETTLED:
        fault = "counts data" if wording.sign > 0 else "leaves out the cost of data"
        sentences.append(
            f"Raw {wording.word} {fault} that is still queued, so it favours a policy that hoards. "
            f"For a fair ranking, use cvxsched compare, or add {wording.optimum} to the study."
        )
    elif len(ranking.order) > 1 and results.manifest["runs"] == 1:
        sentences.append("One run gives only rough intervals; use --runs to tell close policies apart.")
    return sentences


def _of_problem(results: Stored) -> list[str]:
    """Over which draws each mean is taken."""
    counts, total = results.summary.groupby("metric")["runs"], results.manifest["runs"]
    own, common = (counts.get_group(metric).to_numpy() for metric in (OBJECTIVE, COMMON))
    goal = f"The objective is {results.manifest['sense']}d."
    if (own == total).all():
        return [f"{goal} Every policy has an answer in every draw."]
    sentences = [
        f"{goal} An outage is a draw in which a policy has no feasible answer.",
        "Each objective is the mean over the draws in which that policy has one.",
    ]
    if (own != common).any():
        sentences.append(
            "To compare policies, read the common objective, over the draws in which all have one."
        )
    if results.summary.query(f"metric == '{UNPROVEN}'")["mean"].any():
        sentences.append(
            "An unproven draw is left out of the objective, and of the outage unless it is known to be none."
        )
    return sentences


def _amount(ranking: Ranking, text: str) -> str:
    return f"{text} {ranking.unit}".rstrip()


def _winner(ranking: Ranking) -> list[str]:
    best, *others = ranking.order
    score = f"{ranking.wording.score(ranking.score)} of {_amount(ranking, ranking.score_text(best))}"
    if not others:
        sentences = [f"{best} has a {score}."]
    elif ranking.broke(others[0]) and not ranking.broke(best):
        sentences = [f"{best} ranks first, with a {score}: it alone keeps every constraint."]
    elif ranking.tied(best, others[0]):
        sentences = [f"There is no clear winner. {best} comes first, with a {score}."]
    else:
        lead = _amount(ranking, ranking.text(ranking.lead(best, others[0])))
        sentences = [f"{best} ranks first, with a {score}, which is {lead} ahead of {others[0]}."]
    if ranking.has_ceiling and not ranking.broke(best):
        gap = _amount(ranking, ranking.text(ranking.row(best, GAP)))
        sentences.append(f"Its gap to the {ranking.wording.ceiling} is {gap} ({ranking.gap_share(best)}).")
    return sentences


def _reasons(ranking: Ranking) -> list[str]:
    """For the runner-up and the last, the cause in which each loses most beyond what the winner does."""
    if not is_comparison(ranking.results) or not ranking.losses:
        return []
    best, *others = ranking.order
    behind = [policy for policy in others if not ranking.broke(policy) and not ranking.tied(best, policy)]
    sentences, previous = [], None
    for policy in dict.fromkeys(behind[:1] + behind[-1:]):
        extra = {cause: rows[policy]["mean"] - rows[best]["mean"] for cause, rows in ranking.losses.items()}
        cause = max(extra, key=extra.__getitem__)
        own, winners = (ranking.amount(ranking.losses[cause][name]["mean"]) for name in (policy, best))
        who = f"{policy}, in last place," if policy == others[-1] != others[0] else policy
        sentences.append(
            f"So does {who.rstrip(',')}, which loses {own} there."
            if cause == previous
            else f'{who} falls behind mostly in "{cause}", where it loses {own} and {best} loses {winners}.'
        )
        previous = cause
    return sentences


def _hoarder(ranking: Ranking) -> list[str]:
    top = max(ranking.order, key=lambda policy: ranking.row(policy, "utility")["mean"])
    sentences = []
    if top != ranking.order[0] and not ranking.broke(top) and not ranking.tied(ranking.order[0], top):
        raw = "highest raw utility" if ranking.wording.sign > 0 else "lowest raw cost"
        sentences.append(
            f"{top} has the {raw}, but once its queues are settled it is number "
            f"{ranking.order.index(top) + 1} of {len(ranking.order)}."
        )
    if broke := list(filter(ranking.broke, ranking.order)):
        sentences.append(
            f"{listed(broke)} broke a constraint, which ranks a policy below those that keep all."
        )
    return sentences


def _ties(ranking: Ranking) -> list[str]:
    lawful, facts = (
        [policy for policy in ranking.order if not ranking.broke(policy)],
        ranking.results.manifest,
    )
    ties = [
        f"{policy} from {' or '.join(tied)}"
        for place, policy in enumerate(lawful, 1)
        if (tied := [other for other in lawful[place:] if ranking.tied(policy, other)])
    ]
    if not ties:
        return []
    if "pairs" not in ranking.results.tables:
        return [f"This run cannot tell {', nor '.join(ties)}."]
    return [
        f"These {facts['runs']:,} runs cannot tell {', nor '.join(ties)}: "
        f"the {facts['confidence']:.0%} interval of the difference holds 0."
    ]


def _over_points(rankings: list[Ranking]) -> list[str]:
    first, count = rankings[0], len(rankings)
    name = first.wording.score(first.score)

    def span(values: list[float], digits: int) -> str:
        divisor, unit = prefixed(first.unit, values)
        ends = (number(end(values) / divisor, digits) for end in (min, max))
        return f"{' to '.join(dict.fromkeys(ends))} {unit}".rstrip()

    if len(first.order) == 1:
        scores = span([first.wording.sign * each.row(each.order[0])["mean"] for each in rankings], 4)
        return [f"Over the {count:,} points, {first.order[0]} has a {name} of {scores}."]
    won: dict[str | None, list[Ranking]] = defaultdict(list)
    for each in rankings:
        won[None if each.tied(*each.order[:2]) and not each.broke(each.order[1]) else each.order[0]].append(
            each
        )
    sentences = []
    for policy, own in sorted(won.items(), key=lambda entry: (entry[0] is None, -len(entry[1]))):
        where = f"all {count:,} points" if len(own) == count else f"{len(own):,} of {count:,} points"
        if len(own) < min(count, _MOST_NAMED + 1):
            where += f" ({'; '.join(setting(each.results, each.point) for each in own)})"
        if policy is None:
            sentences.append(f"At {where}, the first two policies cannot be told apart by {name}.")
            continue
        leads = [each.lead(*each.order[:2])["mean"] for each in own if not each.broke(each.order[1])]
        lead = f", {span(leads, 2)} ahead of the next" if len(leads) == len(own) else ""
        sentences.append(f"By {name}, {policy} ranks first at {where}{lead}.")
    return sentences
