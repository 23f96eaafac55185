"""Judge `iv` and `sensitivity --like` for the time to an event, against simulated studies whose truth is known.

python scripts/event_doubts.py --runs 400
"""

import argparse

import numpy as np
from scipy.special import expit

import causalq

TIMES = (1, 2)
EVENT = {"time": "years", "event": "status"}
_MANY = 2_000_000  # units, from whose potential outcomes the truth is taken


def trial(rng, rows, with_age=False):
    """Return a trial's records; and for its compliers, their sex and their times without and with the treatment.

    A hidden frailty raises the hazard and decides who always or never takes the treatment; 60% comply. Those who do
    not take what they were assigned are censored the soonest. `with_age`, age affects assignment and both hazards.
    """
    frailty = rng.uniform(size=rows)
    age = rng.normal(size=rows) * with_age
    sex = rng.integers(2, size=rows)
    z = (rng.uniform(size=rows) < expit(0.5 * age)).astype(int)
    complies = (frailty > 0.15) & (frailty < 0.75)
    x = np.where(complies, z, frailty <= 0.15).astype(int)
    untreated = rng.exponential(size=rows) / (0.1 * np.exp(2.5 * frailty + 0.4 * age))
    treated = untreated * np.where(sex, 3.0, 1.3)
    time = np.where(x, treated, untreated)
    lost = np.minimum(rng.exponential(size=rows) / (0.25 * np.exp(-0.8 * x + 0.7 * (x != z) + 0.3 * age)), 3.0)
    data = {"z": z, "x": x, "sex": sex, "age": age, "years": np.minimum(time, lost), "status": (time <= lost) * 1}
    return data, sex[complies], untreated[complies], treated[complies]


def trial_model(with_age=False):
    edges = ["z -> x -> dies", "x <-> dies", "sex -> dies", *["age -> {z dies}"] * with_age]
    return causalq.Model(edges, variables={"dies": EVENT} | ({"age": "numeric"} if with_age else {}))


def cohort(rng, rows):
    """Return a cohort's records, and each unit's times without and with the treatment.

    `age` has a twin, which is independent of it and acts on the treatment and the hazard as it does.
    """
    age, twin = rng.normal(size=(2, rows))
    x = (rng.uniform(size=rows) < expit(0.5 * (age + twin))).astype(int)
    untreated = rng.exponential(size=rows) / (0.3 * np.exp(0.5 * (age + twin)))
    treated = 1.5 * untreated
    time = np.where(x, treated, untreated)
    lost = np.minimum(rng.exponential(size=rows) / (0.2 * np.exp(-0.5 * x + 0.3 * age)), 3.0)
    return {"x": x, "age": age, "years": np.minimum(time, lost), "status": (time <= lost) * 1}, untreated, treated


def cohort_model():
    return causalq.Model(["age -> {x dies}", "x -> dies"], variables={"dies": EVENT, "age": "numeric"})


def effect(untreated, treated, time, of_the_mean=False):
    if of_the_mean:
        return np.mean(np.minimum(treated, time) - np.minimum(untreated, time))
    return np.mean(treated <= time) - np.mean(untreated <= time)


def print_row(title, truth, estimates):
    value, low, high = np.array([(each.value, each.low, each.high) for each in estimates], float).T
    covered = np.mean(~(low > truth) & ~(high < truth))
    print(
        f"| {title} | {truth:+.3f} | {value.mean() - truth:+.4f} ({value.std() / np.sqrt(len(value)):.4f}) | "
        f"{covered:.1%} | {np.mean(high - low):.3f} |",
        flush=True,
    )


def judge_iv(runs, rows, with_age, **ask):
    _, sex, untreated, treated = trial(np.random.default_rng(0), _MANY, with_age)
    ask |= {"do": "x", "at": {"dies": TIMES}, "mean": True}
    studies = (trial(np.random.default_rng([1, run]), rows, with_age)[0] for run in range(runs))
    results = [causalq.iv(trial_model(with_age), {"dies": 1}, data=data, **ask) for data in studies]
    design = f"{'with age' if with_age else 'no covariates'}, {results[0].method}"

    def truth(row, given):
        own = sex == int(given["sex"]) if given else slice(None)
        return effect(untreated[own], treated[own], row.time, not row.target)

    for rows_of_runs in zip(*(each.modification or each.effects for each in results), strict=True):
        row = rows_of_runs[0]
        value = truth(row, row.given) - (truth(row, row.reference_given) if row.given else 0)
        title = f"{design} | {'risk' if row.target else 'mean'} by {row.time}{', between sexes' * bool(row.given)}"
        print_row(title, value, rows_of_runs)


def judge_sensitivity(runs, rows, mean):
    _, untreated, treated = cohort(np.random.default_rng(0), _MANY)
    truth = effect(untreated, treated, TIMES[-1], mean)
    ask = {"do": "x", "at": {"dies": TIMES}, "like": "age", "mean": mean, "method": "regression"}
    figures = []
    for run in range(runs):
        data = cohort(np.random.default_rng([2, run]), rows)[0]
        found = causalq.sensitivity(cohort_model(), {"dies": 1}, data=data, **ask)
        twin = found.benchmarks[0]
        own = found.robustness[0].estimate
        covers = own.low <= truth <= own.high, twin.low <= truth <= twin.high
        figures.append((own.value - truth, twin.upper - own.value, *covers))
    bias, bound, plain, allowing = np.mean(figures, axis=0)
    print(f"| {'mean' if mean else 'risk'} | {truth:+.3f} | {bias:+.3f} | {bound:.3f} | {plain:.1%} | {allowing:.1%} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=400)
    parser.add_argument("--rows", type=int, default=2000)
    arguments = parser.parse_args()
    size = arguments.runs, arguments.rows
    print("| design | effect | truth | bias (its standard error) | coverage | width |")
    judge_iv(*size, with_age=False)
    judge_iv(*size, with_age=False, given="sex")
    judge_iv(*size, with_age=True, method="regression")
    print("| effect | truth | bias | bound for 1 x age | plain coverage | coverage of the bound's limits |")
    judge_sensitivity(*size, mean=False)
    judge_sensitivity(*size, mean=True)
    print("| design | effect | truth | bias (its standard error) | coverage | width |")
    judge_iv(arguments.runs // 2, arguments.rows, with_age=True)  # the learner is slow


if __name__ == "__main__":
    main()
