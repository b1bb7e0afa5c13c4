"""Write the synthetic data of the bundled models: `python tests/models/make_data.py [FOLDER]`.

`RandomState` is used because numpy promises never to change its stream.
"""

import sys
from datetime import date, timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.random import RandomState

MODELS = Path(__file__).parents[2] / "models"
WEEKS_A_YEAR = 52

# Yearly mean return, exposure to the market and to interest rates, yearly volatility of its own, and
# the size of its rare crashes, which is what sets tail risk apart from variance.
ASSETS = {
    "Alder Bonds": (0.030, 0.05, 1.0, 0.02, 0.00),
    "Birch Credit": (0.060, 0.20, 0.6, 0.02, 0.05),
    "Cedar Water": (0.060, 0.45, 0.7, 0.11, 0.00),
    "Elm Foods": (0.070, 0.55, 0.2, 0.13, 0.00),
    "Fir Health": (0.095, 0.70, 0.0, 0.17, 0.02),
    "Hazel Homes": (0.095, 0.75, 0.9, 0.12, 0.08),
    "Juniper Bank": (0.115, 1.15, -0.7, 0.15, 0.10),
    "Larch Rail": (0.090, 0.95, 0.0, 0.15, 0.00),
    "Maple Energy": (0.110, 0.85, -0.5, 0.25, 0.03),
    "Oak Gold": (0.045, -0.10, 0.5, 0.16, -0.03),
    "Rowan Software": (0.160, 1.25, 0.2, 0.24, 0.03),
    "Willow Chips": (0.190, 1.50, 0.0, 0.31, 0.05),
}

GENERATORS = """\
unit,fuel,price,curvature,co2,min,max,ramp
Ashmoor,lignite,24,0.010,1.10,150,450,60
Blackfen,hard coal,33,0.014,0.85,80,350,80
Coldbrook,gas,52,0.018,0.36,60,420,150
Dunmere,gas,58,0.024,0.39,40,300,130
Eastwick,biomass,78,0.060,0.05,10,110,30
Foxgate,gas,95,0.080,0.58,0,180,180
"""

PREDICTORS = ["temperature", "pressure", "catalyst", "stirring", "duration", "humidity", "acidity", "feed"]


def table(values, decimals, header=None, labels=None):
    rows = [[f"{value:z.{decimals}f}" for value in row] for row in values]
    if labels is not None:
        rows = [[str(label), *row] for label, row in zip(labels, rows, strict=True)]
    return "".join(",".join(row) + "\n" for row in [header, *rows] if row)


def prices(random, weeks=4 * WEEKS_A_YEAR):
    """Two heavy-tailed factors, noise and shared crashes, centred on the stated means."""
    mean, market, rates, own, crash = np.array(list(ASSETS.values())).T
    factors = random.standard_t(5, (weeks, 2)) * [0.11, 0.04]
    shocks = (
        factors @ [market, rates] + own * random.standard_normal((weeks, len(ASSETS)))
    ) / WEEKS_A_YEAR**0.5
    shocks[random.choice(weeks, 5, replace=False)] -= crash
    returns = shocks - shocks.mean(axis=0) + mean / WEEKS_A_YEAR
    start = random.uniform(20, 180, len(ASSETS))
    levels = np.cumprod(np.vstack([start, 1 + returns]), axis=0)
    fridays = [date(2021, 1, 1) + timedelta(weeks=week) for week in range(weeks + 1)]
    return table(levels, 2, ["date", *ASSETS], fridays)


def demand(random):
    """Morning and evening peaks, sun at noon and a wandering wind, in MW."""
    hours = np.arange(24)
    peaks = 380 * np.exp(-(((hours - 9) / 3) ** 2)) + 520 * np.exp(-(((hours - 18.5) / 3.2) ** 2))
    load = 850 + peaks + random.normal(0, 12, 24)
    wind = np.clip(190 + np.cumsum(random.normal(0, 24, 24)), 0, None)
    solar = 360 * np.clip(np.sin((hours - 6) * np.pi / 13), 0, None) ** 2
    labels = [f"{hour:02}:00" for hour in hours]
    return table(np.c_[load, wind, solar], 0, ["hour", "demand", "wind", "solar"], labels)


def batches(random, count=80):
    """Neighbouring predictors are correlated; three of them carry the signal."""
    places = np.arange(len(PREDICTORS))
    correlation = 0.6 ** np.abs(places[:, None] - places)
    predictors = random.standard_normal((count, len(places))) @ np.linalg.cholesky(correlation).T
    predictors = (predictors - predictors.mean(axis=0)) / predictors.std(axis=0)
    response = 72 + predictors[:, :3] @ [3.0, -1.5, 2.0] + random.normal(0, 1.2, count)
    labels = [f"B{number:02}" for number in range(1, count + 1)]
    return table(np.c_[predictors, response], 2, ["batch", *PREDICTORS, "yield"], labels)


def distances(random):
    """Between random places on a map, by routes a quarter longer than the straight line, in km."""
    plants, markets = ["Norhaven", "Midvale", "Sudbeck"], ["Arlow", "Brenton", "Corvale", "Delmouth"]
    sites, towns = random.uniform(0, 800, (len(plants), 1, 2)), random.uniform(0, 800, (len(markets), 2))
    return table(1.25 * np.linalg.norm(sites - towns, axis=2), 0, ["plant", *markets], plants)


def ellipsoid(random, size=10):
    """A is uniform on [0, 50]; P is such a matrix made symmetric, its eigenvalues made positive."""
    costs, square = random.uniform(0, 50, (size, 3)), random.uniform(0, 50, (size, size))
    spectrum, basis = np.linalg.eigh((square + square.T) / 2)
    form = (basis * np.abs(spectrum)) @ basis.T
    return {"example3_a.csv": table(costs, 4), "example3_p.csv": table((form + form.T) / 2, 4)}


def long(header, rows):
    return "".join(",".join(map(str, row)) + "\n" for row in [header.split(), *rows])


def supply_chain(random):
    """The cheaper plants are the dirtier. Each shop is served by its two nearest depots."""
    plants, depots = {"Norhaven": 1.0, "Midvale": 1.15, "Sudbeck": 1.3}, ["East", "Centre", "West"]
    products = {"flour": 310, "oats": 380, "malt": 450}
    shops = ["Arlow", "Brenton", "Corvale", "Delmouth", "Elsham", "Farley"]
    sites, hubs, towns = (random.uniform(0, 400, (len(names), 2)) for names in (plants, depots, shops))
    trunk, last = (np.linalg.norm(a[:, None] - b, axis=2) for a, b in ((sites, hubs), (hubs, towns)))
    output = [
        (plant, product, 10 * random.randint(25, 40), round(random.uniform(0.5, 0.8) * base / level**3))
        for plant, level in plants.items()
        for product, base in products.items()
    ]
    prices = [
        (plant, depot, product, round(level * base + 0.1 * trunk[p, d]))
        for p, (plant, level) in enumerate(plants.items())
        for d, depot in enumerate(depots)
        for product, base in products.items()
    ]
    routes = [
        (depot, shop, round(last[d, s]))
        for d, depot in enumerate(depots)
        for s, shop in enumerate(shops)
        if last[d, s] < last[:, s].max()
    ]
    orders = [(shop, product, 10 * random.randint(4, 13)) for shop in shops for product in products]
    return {
        "supply_output.csv": long("plant product tonnes co2", output),
        "supply_trunk.csv": long("plant depot product price", prices),
        "supply_routes.csv": long("depot shop km", routes),
        "supply_orders.csv": long("shop product tonnes", [row for k, row in enumerate(orders) if k % 7 != 5]),
    }


def traffic(random, rows=3, columns=4):
    """A grid of streets, whose outer ones are a longer but faster ring road. Trips start in the corners."""
    number = np.arange(1, rows * columns + 1).reshape(rows, columns)
    roads = []
    for lines in (number, number.T):
        for k, line in enumerate(lines):
            is_ring = k in (0, len(lines) - 1)
            for ends in pairwise(line):
                km = round(random.uniform(3.5, 5) if is_ring else random.uniform(1.5, 2.5), 1)
                speed, capacity = (80, 3600) if is_ring else (45, 1200)
                roads += [(*way, km, round(60 * km / speed, 2), capacity) for way in (ends, ends[::-1])]
    corners = number[:: rows - 1, :: columns - 1].ravel()
    trips = [(a, b, 10 * random.randint(10, 50)) for a in corners for b in number.ravel() if a != b]
    return {
        "traffic_roads.csv": long("from to km minutes capacity", sorted(roads)),
        "traffic_trips.csv": long("origin destination trips", trips),
    }


def plants(random):
    """Eight sites and twelve towns on a map 600 km across. The cleaner a plant, the more it costs."""
    sites = ["Ashby", "Brook", "Calder", "Dunmore", "Eastwick", "Fenton", "Garth", "Holm"]
    towns = [f"Town {letter}" for letter in "ABCDEFGHIJKL"]
    places, clean = random.uniform(0, 600, (20, 2)), random.permutation(np.linspace(0, 1, 8))
    km = np.linalg.norm(places[:8, None] - places[8:], axis=2).round().astype(int)
    capacity = 5000 * random.randint(8, 17, 8)
    rows = [
        f"{site},{size},{round(size * (20 + 14 * share), -4):.0f},"
        f"{60 + 22 * share + random.uniform(-4, 4):.1f},{0.9 - 0.55 * share:.2f}"
        for site, size, share in zip(sites, capacity, clean, strict=True)
    ]
    distances = [",".join([site, *map(str, row)]) for site, row in zip(sites, km, strict=True)]
    needs = [f"{town},{500 * random.randint(12, 45)}" for town in towns]
    return {
        "plants_sites.csv": "\n".join(["site,capacity,fixed,unit_cost,carbon", *rows, ""]),
        "plants_km.csv": "\n".join([",".join(["site", *towns]), *distances, ""]),
        "plants_demand.csv": "\n".join(["town,demand", *needs, ""]),
    }


def stock(random, count=24):
    """Cheap goods sell in larger numbers, and more steadily."""
    rows = []
    for k in range(count):
        cost = round(float(np.exp(random.uniform(0.5, 4.5))), 2)
        demand = 10 * round(random.uniform(200, 900) / cost**0.6)
        spread = round(demand * random.uniform(0.12, 0.25) * cost**0.1)
        price, volume = (
            round(cost * random.uniform(1.3, 2.6), 2),
            round(random.uniform(0.5, 1.5) * cost**0.5, 1),
        )
        rows.append((f"item{k + 1:02}", demand, spread, cost, price, volume))
    return {"stock_items.csv": long("item demand spread cost price volume", rows)}


def files():
    return {
        "prices.csv": prices(RandomState(1)),
        "generators.csv": GENERATORS,
        "demand.csv": demand(RandomState(2)),
        "batches.csv": batches(RandomState(3)),
        "distances.csv": distances(RandomState(4)),
        **ellipsoid(RandomState(5)),
        **supply_chain(RandomState(6)),
        **traffic(RandomState(7)),
        **plants(RandomState(8)),
        **stock(RandomState(8)),
    }


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else MODELS
    for name, text in files().items():
        (folder / name).write_text(text, encoding="utf-8", newline="\n")
