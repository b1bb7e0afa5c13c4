"""The bundled models: their data, their values against numpy, and that each one solves."""

import re

import numpy as np
import pytest
from models.make_data import MODELS, files
from scipy import stats

import cvopdsl

NAMES = sorted(path.stem for path in MODELS.glob("*.cvop"))
DATA = files()


def numbers(name, skip=1):
    return np.array([line.split(",")[skip:] for line in DATA[name].splitlines()[bool(skip) :]], float)


def portfolio(x):
    prices = numbers("prices.csv")
    returns = (prices[1:] / prices[:-1] - 1) @ x
    tail = min(cut + np.maximum(-returns - cut, 0).mean() / 0.05 for cut in -returns)
    return [returns.var(ddof=1), returns.mean(), tail]


def dispatch(power, renewable):
    price, curvature, co2, _, _, ramp = numbers("generators.csv", skip=2).T[:, :, None]
    return [
        (price * power + curvature * power**2).sum(),
        (co2 * power).sum(),
        ((np.diff(power) / ramp) ** 2).sum(),
    ]


def regression(intercept, beta):
    batches = numbers("batches.csv")
    return [
        np.mean((intercept + batches[:, :-1] @ beta - batches[:, -1]) ** 2),
        np.abs(beta).sum(),
        beta @ beta,
    ]


def transport(road, rail):
    km = numbers("distances.csv")
    rates = [(0.11 * km, 0.04 * km + 26), (0.08 * km, 0.022 * km), (km / 65 / 1025, (km / 45 + 12) / 1025)]
    return [(by_road * road + by_rail * rail).sum() for by_road, by_rail in rates]


def supply(ship, deliver):
    work = numbers("supply_routes.csv", skip=2)[:, 0] @ deliver.sum(axis=1)
    fumes = numbers("supply_output.csv", skip=2)[:, 1] @ ship.sum(axis=1).ravel()
    return [numbers("supply_trunk.csv", skip=3)[:, 0] @ ship.ravel() + 0.3 * work, fumes + 0.2 * work]


def traffic(flow):
    start, end, km, minutes, capacity = np.loadtxt(
        DATA["traffic_roads.csv"].splitlines()[1:], delimiter=","
    ).T
    volume, trips = flow.sum(axis=0), np.loadtxt(DATA["traffic_trips.csv"].splitlines()[1:], delimiter=",")
    for place in np.unique(start):
        net = trips[trips[:, 1] == place, 2].sum() - trips[trips[:, 0] == place, 2].sum()
        assert volume[end == place].sum() - volume[start == place].sum() == pytest.approx(net, abs=1e-2)
    return [volume @ (minutes * (1 + 0.15 * (volume / capacity) ** 4)) / 60, km @ volume]


def stock(stock):
    demand, spread, cost, price, _ = numbers("stock_items.csv").T
    z = (stock - demand) / spread
    return [price @ (spread * (stats.norm.pdf(z) - z * stats.norm.sf(z))), cost @ stock]


def distances(x):
    return ((x - [[1, 1], [2, 3], [4, 2]]) ** 2).sum(axis=1)


def plants(open, ship):
    _, fixed, unit_cost, carbon = numbers("plants_sites.csv").T
    output, freight = ship.sum(axis=1), (numbers("plants_km.csv") * ship).sum()
    return [fixed @ open + unit_cost @ output + 0.09 * freight, carbon @ output + 0.00008 * freight]


OBJECTIVES = {
    "holdings": lambda x, held: portfolio(x)[:2],
    "plants": plants,
    "portfolio": portfolio,
    "dispatch": dispatch,
    "regression": regression,
    "transport": transport,
    "supply": supply,
    "traffic": traffic,
    "stock": stock,
    "example3": lambda x: x @ numbers("example3_a.csv", skip=0),
    "example4": lambda x: x,
    "example5": distances,
    "example5_c2": distances,
}


def test_data_is_what_the_script_makes():
    assert {path.name: path.read_text(encoding="utf-8") for path in MODELS.glob("*.csv")} == DATA


@pytest.mark.parametrize("name", NAMES)
def test_model_describes_itself(name):
    text = (MODELS / f"{name}.cvop").read_text(encoding="utf-8")
    named = re.findall(r'"(\w+\.csv)"', text)
    assert re.match(r"# \w.{20,95}\n#?\n", text)
    assert set(named) <= set(DATA) and ("synthetic" in text) == bool(named)


@pytest.mark.parametrize("name", NAMES)
def test_model_solves_to_the_values_of_its_formulas(name):
    result = cvopdsl.load(MODELS / f"{name}.cvop").solve(rel_eps=0.05)
    assert result.status == "solved" and len(result.values) > 3
    for index, values in enumerate(result.values):
        point = {variable: stored[index] for variable, stored in result.variables.items()}
        assert values == pytest.approx(OBJECTIVES[name](**point), rel=1e-7, abs=1e-10)
