"""Small simulators of the kinds that engineers bring: kinks, extremes, power laws, moving peaks and fronts.

Each takes points (n, d) in its inputs' own units, and gives (n,) values or (n, entries) curves.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

Array = np.ndarray


def trajectory(rate: Callable[[float, Array], list[Array]], start: list, end: float, steps: int) -> Array:
    """The states (variables, n, steps) of an initial value problem, by Kutta's third-order method."""
    state, step, states = np.array(np.broadcast_arrays(*start), dtype=float), end / steps, []
    for t in np.linspace(0, end, steps, endpoint=False):
        first = np.array(rate(t, state))
        middle = np.array(rate(t + step / 2, state + step / 2 * first))
        last = np.array(rate(t + step, state + step * (2 * middle - first)))
        state = state + step * (first + 4 * middle + last) / 6
        states.append(state)
    return np.stack(states, axis=-1)


def seepage(x: Array) -> Array:
    """The flow into a well, a power law over several decades."""
    permeability, head, thickness, radius, viscosity = x.T
    return permeability * head**1.5 * thickness / (viscosity * np.log(300 / radius))


def fatigue_life(x: Array) -> Array:
    """The cycles in which a crack grows to its critical length, by Paris' law."""
    flaw, stress, constant, exponent, toughness = x.T
    critical, power = (toughness / stress) ** 2 / np.pi, 1 - exponent / 2
    return (critical**power - flaw**power) / (power * constant * (stress * np.sqrt(np.pi)) ** exponent)


def swing(x: Array) -> Array:
    """The angle of a crane's load while its trolley is shaken."""
    length, damping, drive, frequency, start = x.T

    def rate(t: float, state: Array) -> list[Array]:
        push = drive * np.sin(frequency * t) * np.cos(state[0])
        return [state[1], (push - 9.81 * np.sin(state[0])) / length - damping * state[1]]

    return trajectory(rate, [start, 0], 16, 400)[0, :, ::2]


def predators(x: Array) -> Array:
    """The number of predators in the model of Lotka and Volterra, over about four cycles."""
    birth, eaten, death, fed, prey, hunters = x.T

    def rate(t: float, state: Array) -> list[Array]:
        return [state[0] * (birth - eaten * state[1]), state[1] * (fed * state[0] - death)]

    return trajectory(rate, [prey, hunters], 28, 500)[1, :, ::2]


def drug_level(x: Array) -> Array:
    """The concentration in the blood after an oral dose, with a lag and a clearance that saturates."""
    lag, uptake, volume, fastest, half, out, back = x.T

    def rate(t: float, state: Array) -> list[Array]:
        absorbed = uptake * state[0] * special.expit((t - lag) / 0.1)
        exchange = out * state[1] - back * state[2]
        return [-absorbed, absorbed / volume - fastest * state[1] / (half + state[1]) - exchange, exchange]

    return trajectory(rate, [100 + 0 * lag, 0, 0], 18, 360)[1, :, ::3]


def pipe_heads(x: Array) -> Array:
    """The heads at the 15 junctions of a square water grid, each with its demand, fed at one corner."""
    cells = np.arange(16).reshape(4, 4)
    ends = np.vstack([np.c_[a[:, :-1].ravel(), a[:, 1:].ravel()] for a in (cells, cells.T)])
    incidence = (np.eye(16)[ends[:, 0]] - np.eye(16)[ends[:, 1]])[:, 1:]
    resistance = np.repeat(x[:, 15:], 12, axis=1) * np.linspace(0.2, 1.5, 12)[np.r_[:12, :12]]
    flows = np.ones((len(x), len(ends)))
    for _ in range(40):
        conductance = 1 / (resistance * (np.abs(flows) + 1e-3) ** 0.852)
        matrix = np.einsum("pi,np,pj->nij", incidence, conductance, incidence)
        heads = np.linalg.solve(matrix, -x[:, :15, None])[..., 0]
        flows = (flows + conductance * (heads @ incidence.T)) / 2
    return 60 + heads + 3 * np.sqrt(np.arange(15))


def buckling(x: Array) -> Array:
    """The load at which a pinned column buckles, with an uncertain depth in each segment."""
    segments = x.shape[1]
    second = (2 * np.eye(segments) - np.eye(segments, k=1) - np.eye(segments, k=-1)) * (segments + 1) ** 2
    return np.linalg.eigvalsh(x[:, :, None] ** 1.5 * second * x[:, None] ** 1.5)[:, 0]


def runaway(x: Array) -> Array:
    """The temperature of a self-heating store of fuel, which lights and then cools."""
    speed, activation, heat, loss, start = x.T

    def rate(t: float, state: Array) -> list[Array]:
        burn = state[0] / (0.02 + np.exp(activation * (1 / state[1] - 1)) / speed)
        return [-burn, heat * burn - loss * (state[1] - 1)]

    return trajectory(rate, [1, start], 6, 600)[1, :, ::4]


def reaction_yield(x: Array) -> Array:
    """What is left of an intermediate in a network of 20 reactions of the first and second order."""
    rng = np.random.default_rng(11)
    source = np.r_[np.arange(7), rng.integers(0, 8, 13)]
    target, partner = (source + np.r_[[1] * 7, rng.integers(1, 7, 13)]) % 8, rng.integers(0, 8, 20)
    change, speeds = np.eye(8)[target] - np.eye(8)[source], x.T * np.geomspace(3, 0.1, 20)[:, None]

    def rate(t: float, state: Array) -> list[Array]:
        second = np.where(np.arange(20)[:, None] % 3 == 2, 4 * state[partner], 1)
        return list(change.T @ (speeds * state[source] * second))

    return trajectory(rate, [1 + 0 * x[:, 0], *[0.03] * 7], 2.5, 100)[4, :, -1]


def settlement(x: Array) -> Array:
    """The settlement of a clay layer, which turns soft past the greatest load that it has known."""
    load, known, soft, stiff, voids, depth, weight = x.T[:, :, None]
    levels = depth * np.linspace(0.05, 0.95, 10)
    before = 20 + weight * levels
    after, limit = before + load / (1 + levels / 8) ** 2, known * before
    strain = stiff * np.log10(np.minimum(after, limit) / before) + soft * np.log10(
        np.maximum(after / limit, 1)
    )
    return (depth * strain / (1 + voids)).mean(axis=1)


def absorber(x: Array) -> Array:
    """The amplitude of a machine with a tuned mass damper, against the frequency."""
    mass, tuning, damping, stiffness, own = x.T[:, :, None]
    w = np.linspace(0.6, 1.4, 160)
    link = mass * (tuning**2 + 2j * damping * tuning * w)
    return 1 / np.abs(stiffness - w**2 + 2j * own * w - link * mass * w**2 / (link - mass * w**2))


def calibration_misfit(x: Array) -> Array:
    """The rms distance of a drug's level from that of a reference patient."""
    levels = drug_level(np.vstack([x, [1.0, 1.1, 12, 1.6, 3, 0.3, 0.2]]))
    return np.sqrt(np.mean((levels[:-1] - levels[-1]) ** 2, axis=1))


def backup_energy(x: Array) -> Array:
    """The energy that a house with solar panels and a battery buys in a fortnight."""
    panels, capacity, demand, efficiency, evening, power = x.T
    clouds = np.repeat(np.random.default_rng(4).uniform(0.2, 1, 14), 24)
    charge, bought = capacity / 2, 0 * capacity
    for hour, clear in enumerate(clouds):
        sun = panels * clear * max(np.sin(np.pi * (hour % 24 - 6) / 12), 0)
        need = demand * (1 + evening * np.exp(-(((hour % 24 - 19) / 2) ** 2))) - sun
        drawn = np.clip(np.clip(need, -power, power), (charge - capacity) / efficiency, charge)
        charge, bought = charge - np.maximum(drawn, efficiency * drawn), bought + np.maximum(need - drawn, 0)
    return bought


def chromatogram(x: Array) -> Array:
    """Three substances leave a column, each at its own time."""
    flow, plates, t = x[:, :1], x[:, 1:2], np.linspace(1, 12, 240)
    times, amounts = (1 + x[:, 2:5]) / flow, x[:, 5:8]
    widths = times / np.sqrt(plates)
    shapes = np.exp(-(((t - times[..., None]) / widths[..., None]) ** 2) / 2)
    return ((amounts / widths)[..., None] * shapes).sum(axis=1)


def breakthrough(x: Array) -> Array:
    """A pollutant's front passes a well, by the solution of Ogata and Banks with decay."""
    speed, dispersivity, retardation, source, decay = x.T[:, :, None]
    t = np.linspace(2, 400, 150)
    travelled = speed * t / retardation
    front = special.erfc((50 - travelled) / np.sqrt(4 * dispersivity * travelled)) / 2
    return source * front * np.exp(-decay * np.minimum(t, 50 * retardation / speed))


def shaft_response(x: Array) -> Array:
    """A shaft with five discs is driven at one end: the response of the middle one, in dB."""
    twist = np.eye(5) - np.eye(5, k=-1)
    stiffness = np.einsum("ki,nk,kj->nij", twist, x[:, 5:10], twist)[:, None]
    w = np.linspace(0.1, 2.3, 220)[:, None, None]
    matrix = stiffness * (1 + 1j * x[:, 10, None, None, None]) - w**2 * (x[:, :5, None] * np.eye(5))[:, None]
    return 20 * np.log10(np.abs(np.linalg.solve(matrix, np.eye(5)[4])[..., 2]))


def hardening_spring(x: Array) -> Array:
    """The free vibration of Duffing's oscillator, whose period changes as it dies away."""
    frequency, damping, hardening, start = x.T

    def rate(t: float, state: Array) -> list[Array]:
        spring = frequency**2 * state[0] * (1 + hardening * state[0] ** 2)
        return [state[1], -spring - 2 * damping * frequency * state[1]]

    return trajectory(rate, [start, 0], 9, 900)[0, :, ::3]


def traffic_jam(x: Array) -> Array:
    """The density of cars along a road, with a shock and a fan, by Godunov's scheme."""
    free, jam, tail, head, speed = x.T[:, :, None]
    road = np.linspace(0, 1, 160)
    density = free + (jam - free) * special.expit((road - tail) * 300) * special.expit((head - road) * 300)
    for _ in range(70):
        padded = np.pad(density, ((0, 0), (1, 1)), "edge")
        sent, taken = np.minimum(padded[:, :-1], 0.5), np.maximum(padded[:, 1:], 0.5)
        density = density - 0.7 * speed * np.diff(np.minimum(sent * (1 - sent), taken * (1 - taken)))
    return density


def bridge_stress(x: Array) -> Array:
    """The size of the bending stress along a beam on four elastic supports, under 6 loads."""
    nodes = 37
    bend = np.diff(np.eye(nodes), 2, axis=0)
    depth = np.repeat(x[:, 6:9], 12, axis=1)[:, :-1]
    matrix = np.einsum("ki,nk,kj->nij", bend, depth**3, bend)
    matrix[:, range(0, nodes, 12), range(0, nodes, 12)] += x[:, 9:13]
    loads = np.pad(np.repeat(x[:, :6], 6, axis=1), ((0, 0), (0, 1)))
    return np.abs(depth * (np.linalg.solve(matrix, loads[..., None])[..., 0] @ bend.T))


def hydrograph(x: Array) -> Array:
    """The flow from a catchment after two storms."""
    first, second, gap, stores, residence, lag, base = x.T[:, :, None]

    def unit(t: Array) -> Array:
        age = np.maximum(t - lag, 1e-9) / residence
        return np.exp((stores - 1) * np.log(age) - age - special.gammaln(stores)) / residence

    t = np.linspace(0, 72, 145)
    return base + first * unit(t) + second * unit(t - gap)


def relaxation(x: Array) -> Array:
    """Van der Pol's oscillator grows into its limit cycle."""
    nonlinearity, frequency, start = x.T

    def rate(t: float, state: Array) -> list[Array]:
        return [state[1], nonlinearity * (1 - state[0] ** 2) * state[1] - frequency**2 * state[0]]

    return trajectory(rate, [start, 0], 40, 1000)[0, :, ::4]


def engine_figures(x: Array) -> Array:
    """Eight figures of a gas turbine, in units of their own and in no order."""
    ratio, hot, cold, compressor, turbine, flow, loss = x.T
    squeezed = cold * (1 + (ratio**0.286 - 1) / compressor)
    exhaust = hot * (1 - turbine * (1 - (ratio * (1 - loss)) ** -0.25))
    work, heat = 1.15 * (hot - exhaust) - (squeezed - cold), 1.15 * (hot - squeezed)
    life, fumes = np.exp(3e4 / hot - 12), np.sqrt(ratio) * np.exp((squeezed - 700) / 190)
    return np.column_stack([flow * work, work / heat, exhaust, life, squeezed, fumes, flow * heat, work])


def fermenter(x: Array) -> Array:
    """Yeast grows on sugar until that runs out, and then dies away."""
    growth, half, harvest, sugar, seed, death = x.T

    def rate(t: float, state: Array) -> list[Array]:
        left = np.maximum(state[1], 0)
        grown = growth * left / (half + left) * state[0]
        return [grown - death * state[0], -grown / harvest]

    return trajectory(rate, [seed, sugar], 40, 1600)[0, :, ::10]


def shell_range(x: Array) -> Array:
    """How far a ball flies against drag and wind."""
    speed, angle, drag, wind, height, spin = x.T

    def rate(t: float, state: Array) -> list[Array]:
        along, up = state[2] - wind, state[3]
        air = np.hypot(along, up)
        return [state[2], up, -air * (drag * along + spin * up), air * (spin * along - drag * up) - 9.81]

    start = [0, height, speed * np.cos(angle), speed * np.sin(angle)]
    distance, altitude = trajectory(rate, start, 14, 280)[:2]
    return np.array(
        [np.interp(0, -z[z.argmax() :], s[z.argmax() :]) for s, z in zip(distance, altitude, strict=True)]
    )


def suspension(x: Array) -> Array:
    """The acceleration of a car's body over a bump, with a bump stop."""
    body, wheel, spring, damper, tyre, speed, height = x.T

    def rate(t: float, state: Array) -> list[Array]:
        road = height * np.sin(np.pi * np.clip((speed * t - 1) / 1.5, 0, 1)) ** 2
        travel = state[2] - state[0]
        force = spring * (travel + 4 * np.maximum(travel - 0.05, 0)) + damper * (state[3] - state[1])
        return [state[1], force / body, state[3], (tyre * (road - state[2]) - force) / wheel]

    return np.diff(trajectory(rate, [0 * body, 0, 0, 0], 1.5, 601)[1], axis=1)[:, ::3] * 601 / 1.5


def river_spill(x: Array) -> Array:
    """The concentration at a town after a spill upstream, with a tail from the river's dead water."""
    mass, speed, mixing, area, decay, trapped = x.T[:, :, None]
    t = np.linspace(0.5, 12, 180)
    cloud = np.exp(-((10 - speed * t) ** 2) / (4 * mixing * t) - decay * t) / np.sqrt(4 * np.pi * mixing * t)
    memory = np.tril(np.exp(-np.abs(t[:, None] - t))) * (t[1] - t[0])
    return mass / area * ((1 - trapped) * cloud + trapped * cloud @ memory.T)


def reservoir(x: Array) -> Array:
    """The water behind a dam through a year, which spills when it is full."""
    capacity, melt, day, width, release, start = x.T
    stored, levels = start * capacity, []
    for today in range(0, 360, 3):
        inflow = 0.3 + melt * np.exp(-(((today - day) / width) ** 2)) / width
        stored = np.clip(stored + 3 * (inflow - release * np.sqrt(stored / capacity)), 0, capacity)
        levels.append(stored)
    return np.column_stack(levels)


def coating(x: Array) -> Array:
    """The reflectance of three thin films on glass, against the wavelength."""
    wavelength, admittance = np.linspace(400, 900, 200), 1.52
    for index, thickness in zip(x.T[:3, :, None], x.T[3:, :, None], strict=True):
        phase = 2 * np.pi * index * thickness / wavelength
        cos, sin = np.cos(phase), 1j * np.sin(phase)
        admittance = (admittance * cos + index * sin) / (cos + admittance * sin / index)
    return np.abs((1 - admittance) / (1 + admittance)) ** 2


def chip_temperatures(x: Array) -> Array:
    """A board of 5 by 5 cells, twelve of them with a chip, cooled by convection and radiation."""
    line = np.diff(np.eye(5), axis=0).T @ np.diff(np.eye(5), axis=0)
    conduction = np.kron(line, np.eye(5)) + np.kron(np.eye(5), line)
    power, rise = np.zeros((len(x), 25)), np.zeros((len(x), 25))
    power[:, 1::2], (conductance, film, air) = x[:, :12], x[:, 12:].T[:, :, None]
    for _ in range(20):
        loss = film * (1 + rise) ** 0.25 + 2e-11 * ((air + rise) ** 2 + air**2) * (2 * air + rise)
        matrix = conductance[..., None] * conduction + loss[..., None] * np.eye(25)
        rise = np.linalg.solve(matrix, power[..., None])[..., 0]
    return air + rise


def pile_loads(x: Array) -> Array:
    """The loads on nine softening piles under a flexible beam that carries eight columns."""
    bending = np.diff(np.eye(9), 2, axis=0).T @ np.diff(np.eye(9), 2, axis=0)
    columns, (rigidity, soil, slope, capacity) = x[:, :8], x[:, 8:].T[:, :, None]
    load = (np.pad(columns, ((0, 0), (1, 0))) + np.pad(columns, ((0, 0), (0, 1)))) / 2
    stiffness, settlement = soil * (1 + slope * np.linspace(-1, 1, 9)), np.zeros_like(load)
    for _ in range(30):
        secant = stiffness / (1 + stiffness * np.abs(settlement) / capacity)
        matrix = rigidity[..., None] * bending + secant[..., None] * np.eye(9)
        settlement = np.linalg.solve(matrix, load[..., None])[..., 0]
    return secant * settlement
