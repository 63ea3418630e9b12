"""The whole model in plain Python, written from the manual. Read this before the engine.

It takes a `Network` for its data, and shares no formula with `escc_env`. It searches where the
engine solves, and works everything out again where the engine keeps sums. So it is slow.
`tests/env/test_reference.py` plays the two side by side.
"""

import functools
import itertools
import math
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

MOST_SNR = math.exp(200)
ROUNDING = 1e-9
"""Two rates or two costs that differ by less than this part are equal."""


@dataclass(frozen=True)
class Rules:
    """The rules of docs/environment.md."""

    objective: str = "power"
    circuit_power_w: float = 0.0
    review_interval_s: float | None = None
    switch_energy_j: float = 0.0
    blocking_power_w: float | None = None
    admission_control: bool = False
    handover: bool = True
    time_sharing: str = "optimal"
    interference: bool = False
    margins_db: tuple | None = None
    power_levels_w: tuple | None = None
    relaying: str = "decode"
    shortfall_j_per_mbit: float = 0.0
    csi_delay_s: float = 0.0
    relay_battery_j: float | None = None
    harvest_w: float = 0.0

    @property
    def levels(self):
        """The margins or the watts to choose from. Late knowledge alone implies a margin of 0."""
        return self.power_levels_w or self.margins_db or ((0.0,) if self.csi_delay_s else ())


# One pair on one channel: docs/model.md, "Links and power".


class Link(NamedTuple):
    """A pair as it is placed. `sd`, `sr` and `rd` are gains over the noise."""

    rate_mbps: float
    bandwidth_mhz: float
    sd: float
    sr: float | None = None
    rd: float | None = None
    relaying: str = "decode"

    @property
    def senders(self):
        """The source, and perhaps a relay. They split the pair's share equally."""
        return 1 if self.sr is None else 2

    def snr(self, source_w, relay_w):
        if self.sr is None:
            return self.sd * source_w
        sd, sr, rd = self.sd * source_w, self.sr * source_w, self.rd * relay_w
        if self.relaying == "amplify":
            return sd + sr * rd / (1 + sr + rd)
        if self.relaying == "selection" and sr < sd:
            return sd
        return min(sr, sd + rd)

    def capacity_mbps(self, share, snr):
        """Equations (1) and (2)."""
        return share * self.bandwidth_mhz / self.senders * math.log1p(snr) / math.log(2)

    def needed_snr(self, share):
        return math.expm1(self.rate_mbps * self.senders / share / self.bandwidth_mhz * math.log(2))

    def need(self, power_w):
        """The share that just carries the rate, if each sender has this power."""
        power_w = min(power_w, 1e300)  # a missing link carries nothing, even with no cap
        whole_mbps = self.capacity_mbps(1.0, min(self.snr(power_w, power_w), MOST_SNR))
        return self.rate_mbps / whole_mbps if whole_mbps else math.inf

    def both_at(self, power_w):
        return power_w, power_w * (self.senders - 1)

    def least_powers(self, snr, cap_w):
        """The source's and the relay's watts of least sum, for an SNR that the cap allows."""
        if self.sr is None:
            return snr / self.sd, 0.0
        # The relay must decode. Then the one that the destination hears better sends all it may.
        decoded_w = snr / self.sr
        if self.rd > self.sd:
            relay_w = max(snr - self.sd * decoded_w, 0.0) / self.rd
            if relay_w <= cap_w or not self.sd:
                return decoded_w, relay_w
            return (snr - self.rd * cap_w) / self.sd, cap_w
        source_w = max(decoded_w, snr / self.sd)
        if source_w <= cap_w or not self.rd:
            return source_w, 0.0
        return cap_w, max(snr - self.sd * cap_w, 0.0) / self.rd

    def counted_w(self, share, power_w, objective):
        """What a sender's power counts for."""
        return power_w * share / self.senders if objective == "radiated" else power_w


class Sending(NamedTuple):
    link: Link
    share: float
    source_w: float
    relay_w: float

    def short_mbps(self, link):
        """What the pair lacks of its rate, if this is how its links are. Any is an outage."""
        capacity_mbps = link.capacity_mbps(self.share, link.snr(self.source_w, self.relay_w))
        fails = capacity_mbps < link.rate_mbps * (1 - ROUNDING)
        return link.rate_mbps - capacity_mbps if fails else 0.0

    def transmit_w(self, objective):
        return self.link.counted_w(self.share, self.source_w + self.relay_w, objective)


# The pairs of one channel: docs/model.md, "Sharing time", and docs/power.md.


def fit(links, cap_w, rules):
    """Whether relays that decode could meet every rate, under the cap and the sharing rule."""
    needs = [link._replace(relaying="decode").need(cap_w) for link in links]
    if rules.time_sharing == "paper":
        return all(need <= 1 / len(links) for need in needs)
    return sum(needs) <= 1


@functools.lru_cache(maxsize=4096)
def cheapest_shares(links, cap_w, objective):
    """Pass slices of time from pair to pair while that saves power, and then smaller slices."""
    needs = [link.need(cap_w) for link in links]
    shares = [need / sum(needs) for need in needs]

    @functools.cache
    def cost_w(i, share):
        if share < needs[i]:
            return math.inf
        powers = links[i].least_powers(links[i].needed_snr(share), cap_w)
        return links[i].counted_w(share, sum(powers), objective)

    piece = 0.25
    while len(links) > 1 and piece > 1e-12:
        saves = [cost_w(i, a) - cost_w(i, a + piece) for i, a in enumerate(shares)]
        loses = [cost_w(i, a - piece) - cost_w(i, a) for i, a in enumerate(shares)]
        trades = itertools.permutations(range(len(links)), 2)
        saved_w, taker, giver = max((saves[i] - loses[j], i, j) for i, j in trades)
        if saved_w > 1e-15 * (cost_w(taker, shares[taker]) + cost_w(giver, shares[giver])):
            shares[taker] += piece
            shares[giver] -= piece
        else:
            piece /= 2
    return shares


def share_channel(links, levels, cap_w, rules):
    """What each pair sends. `links` and `levels` are in the order of arrival."""
    watts = rules.power_levels_w
    needs = [link.need(watts[n] if watts else cap_w) for link, n in zip(links, levels)]
    fitting = []
    for i in sorted(range(len(links)), key=needs.__getitem__):
        if not rules.levels or sum(needs[j] for j in fitting) + needs[i] <= 1:
            fitting.append(i)

    if rules.time_sharing == "paper" or not fitting:
        shares = {i: 1 / len(links) for i in range(len(links))}  # what the paper's updates keep
    elif watts:
        shares = {i: needs[i] / sum(needs[j] for j in fitting) for i in fitting}
    else:
        cheapest = cheapest_shares(tuple(links[i] for i in fitting), cap_w, rules.objective)
        shares = dict(zip(fitting, cheapest))

    def powers(link, share, level):
        if watts:
            return link.both_at(watts[level])
        snr = link.needed_snr(share)
        if rules.levels:
            snr *= 10 ** (rules.levels[level] / 10)
            if snr > link.snr(cap_w, cap_w) * (1 + ROUNDING):
                return link.both_at(cap_w)
        return link.least_powers(snr, cap_w)

    return [
        Sending(link, shares[i], *powers(link, shares[i], level))
        if i in shares
        else Sending(link, 0.0, 0.0, 0.0)
        for i, (link, level) in enumerate(zip(links, levels))
    ]


# Pairs that send at once: docs/interference.md.


class Crowd(NamedTuple):
    """A channel's pairs. `heard[half][i][p]` is from the sender of `p` to the receiver of `i`."""

    links: list
    heard: np.ndarray
    at_destinations: np.ndarray  # the same from the sources to the destinations

    def least_powers(self, cap_w):
        """`[half, pair]`, or None if no positive powers under the cap serve them all."""
        snr = np.array([link.needed_snr(1.0) for link in self.links])
        own = np.eye(len(snr), dtype=bool)
        if not self.heard[:, own].all():
            return None
        systems = np.where(own, self.heard / snr, -self.heard)
        powers_w = np.array([np.linalg.solve(system, np.ones(len(snr))) for system in systems])
        return powers_w if ((powers_w > 0) & (powers_w <= cap_w)).all() else None

    def disturbed(self, i, watts):
        """The link that a pair alone would need, to carry what it does among these senders."""

        def for_each_watt(gains):
            return gains[i][i] / (
                1 + sum(g * w for p, (g, w) in enumerate(zip(gains[i], watts)) if p != i)
            )

        first, second = map(for_each_watt, self.heard)
        if self.links[i].sr is not None:
            return self.links[i]._replace(
                sd=for_each_watt(self.at_destinations), sr=first, rd=second
            )
        both = math.sqrt((1 + first * watts[i]) * (1 + second * watts[i])) - 1
        return self.links[i]._replace(sd=both / watts[i] if watts[i] else first)


# An episode: docs/model.md, "Events", docs/environment.md and docs/power.md.


@dataclass(frozen=True)
class Place:
    channel: int
    relay: int | None
    level: int


class Reference:
    """One episode. `step` places the pair in `request`, and runs on to the next decision.

    `totals` has the episode's sums and `own` each pair's. `events` counts what has happened.
    """

    def __init__(self, network, **rules):
        self.network, self.rules = network, Rules(**(network.rules | rules))
        self.cap_w = network.max_power_w or math.inf
        self.time_s, self.totals, self.events = 0.0, Counter(), Counter()
        self.lifetime_s, self.own = network.horizon_s, defaultdict(Counter)

        self.present = []  # the pairs, in the order of arrival
        self.places = {}  # of the pairs that are served; the others are blocked, or wait
        self.known, self.true = {}, {}  # each pair's gains over the noise, as [link, channel]
        self.pair_open = [set(np.flatnonzero(row)) for row in network.pair_channels]
        self.relay_open = [set(np.flatnonzero(row)) for row in network.relay_channels]
        self.charge_j = [self.rules.relay_battery_j] * network.n_relays
        self.asleep = set()
        self.displaced = set()

        relays = [None, *range(network.n_relays)]
        self.actions = [
            Place(channel, relay, level)
            for level in range(len(self.rules.levels) or 1)
            for channel in range(network.n_channels)
            for relay in relays
        ] + [None]  # the last action blocks

        self.request, self.under_review, self.former = None, False, None
        self._decisions = self._play()
        self.done = next(self._decisions, True)

    # Links and costs

    def _latest(self, kind, index, first, time_s):
        track = self.network.link_changes and getattr(self.network.link_changes, kind)
        if not track:
            return first
        rows = np.flatnonzero((track.index == index) & self._reached(track.time_s, time_s))
        return track.values[rows[-1]] if len(rows) else first

    def _ends(self, pair, time_s):
        first = self.network.source_m[pair], self.network.destination_m[pair]
        return self._latest("ends", pair, first, time_s)

    def _qualities(self, pair, time_s):
        """The pair's gains over the noise: direct, then to and from each relay."""
        network = self.network
        if network.direct_gain is not None:
            hops = zip(network.source_relay_gain[pair], network.relay_destination_gain[pair])
            first = [network.direct_gain[pair], *itertools.chain(*hops)]
            gains = self._latest("gains", pair, first, time_s)
        else:
            source, destination = self._ends(pair, time_s)
            distances = [math.dist(source, destination)]
            for relay, first in enumerate(network.relay_m):
                where = self._latest("relays", relay, first, time_s)
                distances += [math.dist(source, where), math.dist(where, destination)]
            gains = [max(distance, 1) ** -network.path_loss_exponent for distance in distances]
        return self._over_noise(gains)

    def _cross_quality(self, pair, other, time_s):
        """From the other's source to this pair's destination."""
        network = self.network
        if network.direct_gain is not None:
            gain = self._latest("cross", pair, network.cross_gain[pair], time_s)[other]
        else:
            distance = math.dist(self._ends(other, time_s)[0], self._ends(pair, time_s)[1])
            gain = max(distance, 1) ** -network.path_loss_exponent
        return self._over_noise([gain])[0]

    def _over_noise(self, gains):
        network = self.network
        by_channel = np.reshape(gains, (len(gains), -1)) * np.ones(network.n_channels)
        if network.noise_dbm_per_hz is None:
            return (by_channel / network.noise_w).tolist()
        noise_dbm = network.noise_dbm_per_hz + 10 * np.log10(network.bandwidth_mhz * 1e6)
        return (by_channel / 10 ** ((noise_dbm - 30) / 10)).tolist()

    def _look_at_links(self, pair):
        known_s = max(self.time_s - self.rules.csi_delay_s, self.network.arrival_s[pair])
        self.known[pair] = self._qualities(pair, known_s)
        self.true[pair] = self._qualities(pair, self.time_s)
        for other in self.present if self.rules.interference else ():
            since_s = max(known_s, self.network.arrival_s[other])
            for link in ((pair, other), (other, pair)):
                self.known[link] = self._cross_quality(*link, since_s)
                self.true[link] = self._cross_quality(*link, self.time_s)

    def _link(self, pair, place, qualities):
        rows = [0] if place.relay is None else [0, 1 + 2 * place.relay, 2 + 2 * place.relay]
        return Link(
            float(self.network.rate_mbps[pair]),
            float(self.network.bandwidth_mhz[place.channel]),
            *(qualities[pair][row][place.channel] for row in rows),
            relaying=self.rules.relaying,
        )

    def _links_on(self, channel, places):
        pairs = [p for p in self.present if p in places and places[p].channel == channel]
        return {pair: self._link(pair, places[pair], self.known) for pair in pairs}

    def _crowd(self, channel, places, qualities):
        pairs = [*self._links_on(channel, places)]

        def between_ends(i, p):
            return (qualities[i][0] if i == p else qualities[i, p])[channel]

        def first(i, p):
            relay = places[i].relay
            return between_ends(i, p) if relay is None else qualities[p][1 + 2 * relay][channel]

        def second(i, p):
            relay = places[p].relay
            return between_ends(i, p) if relay is None else qualities[i][2 + 2 * relay][channel]

        *heard, at_destinations = (
            np.reshape([gain(i, p) for i in pairs for p in pairs], (len(pairs), len(pairs)))
            for gain in (first, second, between_ends)
        )
        links = [self._link(pair, places[pair], qualities) for pair in pairs]
        return Crowd(links, np.array(heard), at_destinations)

    def _sending_at_once(self, channel, places, qualities):
        crowd, pairs = self._crowd(channel, places, qualities), self._links_on(channel, places)
        if self.rules.levels:
            watts = [self.rules.levels[places[pair].level] for pair in pairs]
            links = [crowd.disturbed(i, watts) for i in range(len(pairs))]
            sent = [link.both_at(own) for link, own in zip(links, watts)]
        else:
            links, halves = crowd.links, crowd.least_powers(self.cap_w).T
            sent = [w if link.senders == 2 else (w.mean(), 0.0) for link, w in zip(links, halves)]
        return {pair: Sending(link, 1.0, *w) for pair, link, w in zip(pairs, links, sent)}

    @property
    def _binding_cap_w(self):
        """With levels, the cap turns no pair away."""
        return math.inf if self.rules.levels else self.cap_w

    def _fit(self, channel, places):
        links = self._links_on(channel, places).values()
        if not self.rules.interference:
            return fit(links, self._binding_cap_w, self.rules)
        if self.rules.levels:
            return all(fit([link], math.inf, self.rules) for link in links)
        return self._crowd(channel, places, self.known).least_powers(self.cap_w) is not None

    def _sending(self, channel, places):
        if self.rules.interference:
            return self._sending_at_once(channel, places, self.known)
        links = self._links_on(channel, places)
        levels = [places[pair].level for pair in links]
        return dict(zip(links, share_channel([*links.values()], levels, self.cap_w, self.rules)))

    def _planned_w(self, channel, places):
        """A channel's cost on the known links, with the price of any outage there."""
        if not self._fit(channel, places):
            return math.inf
        cost_w = 0.0
        for sent in self._sending(channel, places).values():
            cost_w += sent.transmit_w(self.rules.objective)
            cost_w += self.rules.circuit_power_w * sent.link.senders
            if self.rules.levels:
                cost_w += self._penalty_w(sent.short_mbps(sent.link))
        return cost_w

    def _penalty_w(self, short_mbps):
        """The prices of a pair that lacks so much of its rate."""
        blocking_w = self.rules.blocking_power_w or 0.0
        return blocking_w + self.rules.shortfall_j_per_mbit * short_mbps if short_mbps else 0.0

    # Decisions

    def _is_open(self, pair, place):
        if place.channel not in self.pair_open[pair]:
            return False
        if place.relay is None:
            return True
        return place.relay not in self.asleep and place.channel in self.relay_open[place.relay]

    def cost_w(self, channel, places):
        """Of a channel with just these pairs on it; infinite where that is not allowed."""
        is_open = all(self._is_open(pair, place) for pair, place in places.items())
        return self._planned_w(channel, places) if is_open else math.inf

    def _is_legal(self, place):
        taken = {other.relay for other in self.places.values()} - {None}
        return (
            self.request is not None
            and place.relay not in taken
            and self._is_open(self.request, place)
            and self._fit(place.channel, self.places | {self.request: place})
        )

    def mask(self):
        legal = [self._is_legal(place) for place in self.actions[:-1]]
        return [*legal, self.rules.admission_control or not any(legal)]

    def added_power_w(self):
        def added_w(place):
            if place is None:
                waits = self.request is not None
                return self._penalty_w(self.network.rate_mbps[self.request]) if waits else 0.0
            after_w = self._planned_w(place.channel, self.places | {self.request: place})
            return after_w - self._planned_w(place.channel, self.places)

        return [added_w(a) if legal else math.inf for a, legal in zip(self.actions, self.mask())]

    def _fallback(self, place, mask):
        """What an illegal action becomes. It keeps its level."""
        legal = list(itertools.compress(self.actions, mask))
        if self.under_review:
            instead = self.former
        elif place is not None and replace(place, relay=None) in legal:
            instead = replace(place, relay=None)
        else:
            instead = legal[0]
        return replace(instead, level=place.level) if instead and place else instead

    def step(self, action):
        """Returns the reward: minus the joules from this decision to the next."""
        before_j, mask, place = self.energy_j, self.mask(), self.actions[action]
        self.totals["decisions"] += self.request is not None
        if not mask[action]:
            self.totals["invalid_actions"] += 1
            self.events["illegal review" if self.under_review else "illegal action"] += 1
            place = self._fallback(place, mask)
        if self.former and (place and replace(place, level=self.former.level)) != self.former:
            self.totals["moved_pairs"] += 1
            self.totals["switch_energy_j"] += self.rules.switch_energy_j
            self.own[self.request]["energy_j"] += self.rules.switch_energy_j
            self.events["move"] += 1
        if place is not None:
            self.places[self.request] = place
        elif self.request is not None:
            self.events["refused" if any(mask[:-1]) else "blocked"] += 1
        self.done = next(self._decisions, True)
        return before_j - self.energy_j

    @property
    def energy_j(self):
        terms = ("transmit", "circuit", "blocking", "switch", "shortfall")
        return sum(self.totals[f"{term}_energy_j"] for term in terms)

    def _offer(self, pair, under_review=False):
        self.request, self.under_review = pair, under_review
        self.former = self.places.pop(pair, None)
        yield False

    # Events

    def _reached(self, instant_s, time_s):
        """Instants that differ only by rounding are one."""
        return instant_s <= time_s + 1e-11 * self.network.horizon_s

    def _due(self, instant_s):
        return self._reached(instant_s, self.time_s)

    def _leave(self, pair):
        """Algorithm 4: the freed relay goes to the first pair that lowers the channel's cost."""
        left = self.places.pop(pair, None)
        if left is None or left.relay is None or not self.rules.handover:
            return
        before_w = self._planned_w(left.channel, self.places)
        for other in self._links_on(left.channel, self.places):
            helped = replace(self.places[other], relay=left.relay)
            after_w = self._planned_w(left.channel, self.places | {other: helped})
            if self._is_open(other, helped) and after_w < before_w * (1 - ROUNDING):
                self.places[other] = helped
                self.events["handover"] += 1
                return

    def _displace(self, pair, cause):
        self._leave(pair)
        self.displaced.add(pair)
        self.events[cause] += 1

    def _displace_those_that_must_go(self):
        """First those that lost their channel or relay, then the neediest of a full channel."""
        for pair in self.present:
            if (place := self.places.get(pair)) and not self._is_open(pair, place):
                self._displace(pair, "relay empty" if place.relay in self.asleep else "closed")
        for channel in range(self.network.n_channels):
            while not self._fit(channel, self.places):
                links = self._links_on(channel, self.places)
                needs = {
                    pair: link._replace(relaying="decode").need(self._binding_cap_w)
                    for pair, link in links.items()
                }
                if self.rules.interference and not self.rules.levels:
                    needs = dict.fromkeys(links, 1)  # so the latest goes
                self._displace(max(reversed(needs), key=needs.get), "no longer fits")

    def _change_availability(self, change):
        if change.pair is None:
            self.relay_open[change.relay] = set(change.channels)
        else:
            self.pair_open[change.pair] = set(change.channels)

    def _sleep_or_wake(self, relay):
        self.asleep ^= {relay}
        self.events["sleep" if relay in self.asleep else "wake"] += 1
        self.lifetime_s = min(self.lifetime_s, self.time_s)

    def _play(self):
        """The order of events. It pauses at each decision."""
        network, rules = self.network, self.rules
        coming = list(range(network.n_pairs))
        changes = list(network.changes)
        interval_s = rules.review_interval_s or math.inf
        rounds, turns_s = 1, {}
        tracks = vars(network.link_changes).values() if network.link_changes else ()
        link_times_s = {float(time_s) for track in tracks if track for time_s in track.time_s}
        link_times_s |= {time_s + rules.csi_delay_s for time_s in link_times_s}

        if not coming:
            yield False  # an episode with no pairs has one step
        while not self._due(network.horizon_s):
            for pair in [p for p in self.present if self._due(network.departure_s[p])]:
                self._leave(pair)
                self.present.remove(pair)
                self.events["departure"] += 1
            for pair in self.present:
                self._look_at_links(pair)
            while changes and self._due(changes[0].time_s):
                self._change_availability(changes.pop(0))
            for relay, turn_s in turns_s.items():
                if self._due(turn_s):
                    self._sleep_or_wake(relay)
            self._displace_those_that_must_go()

            earlier = list(self.present)
            for pair in earlier:
                if pair in self.displaced:
                    self.displaced.remove(pair)
                    yield from self._offer(pair)
            for pair in [p for p in coming if self._due(network.arrival_s[p])]:
                coming.remove(pair)
                self.present.append(pair)
                self._look_at_links(pair)
                yield from self._offer(pair)
            if self._due(rounds * interval_s):
                rounds += 1
                for pair in earlier:
                    self.events["review"] += 1
                    yield from self._offer(pair, under_review=True)

            instants_s = [
                network.horizon_s,
                rounds * interval_s,
                *network.arrival_s[coming],
                *network.departure_s[self.present],
                *(change.time_s for change in changes),
                *(time_s for time_s in link_times_s if not self._due(time_s)),
            ]
            turns_s = self._pass_time(float(min(instants_s)))
        self.request = None

    # Time

    def _pass_time(self, until_s):
        """Run the meters until then, or until a relay sleeps or wakes. Returns when each would."""
        rules, sending = self.rules, {}
        for channel in range(self.network.n_channels):
            sending |= self._sending(channel, self.places)

        gain_w = [rules.harvest_w] * self.network.n_relays
        for pair, sent in sending.items():
            if (relay := self.places[pair].relay) is not None:
                counted_w = sent.link.counted_w(sent.share, sent.relay_w, rules.objective)
                gain_w[relay] -= counted_w + rules.circuit_power_w
        turns_s = {}
        for relay, watts in enumerate(gain_w if rules.relay_battery_j else ()):
            if relay in self.asleep and watts > 0:
                lacks_j = rules.relay_battery_j / 10 - self.charge_j[relay]
                turns_s[relay] = self.time_s + lacks_j / watts
            elif watts < 0:
                turns_s[relay] = self.time_s + self.charge_j[relay] / -watts

        until_s = min([until_s, *turns_s.values()])
        span_s, self.time_s = until_s - self.time_s, until_s
        for relay, watts in enumerate(gain_w if rules.relay_battery_j else ()):
            self.charge_j[relay] = min(self.charge_j[relay] + watts * span_s, rules.relay_battery_j)
        for pair in self.present:
            self._meter(pair, sending.get(pair), span_s)
        return turns_s

    def _meter(self, pair, sent, span_s):
        rules, totals, own, before_j = self.rules, self.totals, self.own[pair], self.energy_j
        short_mbps = rate_mbps = self.network.rate_mbps[pair]
        if sent is not None:
            link = self._link(pair, self.places[pair], self.true)
            if rules.interference and rules.levels:
                link = self._sending_at_once(self.places[pair].channel, self.places, self.true)[
                    pair
                ].link
            short_mbps = sent.short_mbps(link) if rules.levels else 0.0
            totals["transmit_energy_j"] += sent.transmit_w(rules.objective) * span_s
            totals["radiated_energy_j"] += sent.transmit_w("radiated") * span_s
            totals["circuit_energy_j"] += rules.circuit_power_w * sent.link.senders * span_s
        if short_mbps:
            totals["blocking_energy_j"] += (rules.blocking_power_w or 0.0) * span_s
            totals["shortfall_energy_j"] += rules.shortfall_j_per_mbit * short_mbps * span_s
            totals["outage_s" if sent else "blocked_time_s"] += span_s
            own["outage_s" if sent else "blocked_s"] += span_s
        if short_mbps and sent:
            kind = "known outage" if sent.short_mbps(sent.link) else "unforeseen outage"
            self.events[kind if sent.share else "no time"] += 1
        totals["pair_time_s"] += span_s
        totals["delivered_mbit"] += (rate_mbps - short_mbps) * span_s
        own["present_s"] += span_s
        own["delivered_mbit"] += (rate_mbps - short_mbps) * span_s
        own["energy_j"] += self.energy_j - before_j
