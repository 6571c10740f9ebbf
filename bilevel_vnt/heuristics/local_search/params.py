"""The tuning constants of local search.

*Work* is counted in the compiled loops, so that a budget is the same on every machine. A million
units take about 5 ms.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class KernelParams:
    """What the compiled loops read, as `State.params`.

    The leader anneals on an *energy*, a smooth stand-in for its objective: each rack adds the
    fourth power of its migration time, as a share of the best latency so far.
    """

    migration_energy: float = 0.02
    """What each migration adds to the energy."""
    hotspot_energy: float = 0.02
    """What each hot-spot adds to the energy."""
    leader_temperature: float = 0.08
    """The temperature of the leader's annealing, in units of energy."""
    slowest_of: int = 12
    """A step changes the slowest of up to this many random migrations."""
    free_move_below: float = 0.15
    """A step draws from 0 to 1. Below this, its VM goes to an old partner."""
    evict_at_home_below: float = 0.24
    """Otherwise below this, another VM of the same rack is evicted in its place."""
    evict_anywhere_below: float = 0.3
    """Otherwise below this, a VM of any rack is."""
    return_others_above: float = 0.6
    """Above this, other VMs that left the same rack return to it as well."""
    return_one_in: int = 3
    """One in so many of them does."""
    evictions_per_step: int = 12
    """The longest chain of evictions that may follow a step."""
    eviction_candidates: int = 3
    """The resident VMs that are priced for each eviction."""
    flat_eviction_effort: float = 0.3
    """The effort of evicting a VM, in the steps that disregard its size."""
    shortlist_noise: float = 0.25
    """The smallest random factor on a score when listing those VMs. The largest is 1 more."""
    eviction_noise: float = 0.5
    """The smallest random factor on an eviction candidate's score."""
    overload_noise: float = 0.2
    """The smallest random factor in choosing the rack to overload, for a VM that fits nowhere."""
    objection_weight: float = 8.0
    """In that choice, a broken rule counts as much as this many resources without any room."""
    no_room_energy: float = 1e3
    """The least energy of evicting a VM that fits nowhere."""
    circuit_step_share: float = 0.25
    """The share of the leader's steps that also try other circuits."""
    circuit_peers: int = 2
    """Of how many of the VM's peers those steps re-pair the rack."""
    exchange_share: float = 0.5
    """The share of steps that choose anew what a rack and its old partner trade for free."""
    exchange_back: int = 4
    """In such a step the partner first sends back fewer VMs than this."""
    exchange_draws: int = 48
    """Then the rack draws up to so many of its VMs, and sends them over until it fits."""
    exchange_relief: float = 0.3
    """A VM that relieves less than this share of the overload may be passed over."""
    exchange_steps: int = 80
    """Then up to so many further trades are tried, and kept if they cool the pod."""
    exchange_migration_cost: float = 0.03
    """The cost of each VM traded, in hot-spots."""
    helper_share: float = 0.5
    """How likely it is that another pair of racks trades too, and after that yet another."""
    helper_steps: int = 40
    """The most trades that such a pair tries."""
    trade_temperature: float = 0.03
    """The temperature of those trades, in hot-spots."""
    pairing_steps: int = 12
    """The circuit swaps that follow the trades."""

    formula_step_share: float = 0.3
    """The share of either level's steps that change a term of the user's rules or objectives."""
    mending_steps: int = 2
    """The changes by which such a step of the follower's may mend the rules that it broke."""

    verification_work: int = 3_000
    """For each rack: how long the follower anneals before the leader may accept a step."""
    focus_share: float = 0.7
    """The share of its moves that take a newly picked VM."""
    chain_share: float = 0.5
    """The share of circuit swaps that start at a rack which the last step disturbed."""
    follower_temperature: float = 0.16
    """The temperature of the follower's annealing, in hot-spots."""
    vm_step_share: float = 0.4
    """The share of the follower's steps that move VMs. The rest swap circuits."""
    single_vm_share: float = 0.6
    """The share of those that move one VM. The rest move two, which lets them swap racks."""
    peer_appeal: float = 0.6
    """How often a VM favours a peer's rack, since several such moves may add up to a gain."""
    free_appeal: float = 0.25
    """How often it favours the free move instead, which may win the tie on latency."""
    any_port_share: float = 0.3
    """The share of circuit swaps that free any port of a rack, and not its least needed one."""
    rewiring_share: float = 0.5
    """With several ports, the share of the follower's steps that rewire a whole rack."""
    rewiring_noise: float = 0.3
    """The most by which chance lowers a partner's traffic in such a step, as a share of it."""
    guest_share: float = 0.25
    """The share of those steps that first move a VM to the rack or from it."""
    relief_credit: float = 0.2
    """With several ports, the most that a circuit's traffic is worth to one, in hot-spots."""
    sideways_partners: int = 8
    """The partners that a circuit swap considers although they do not cool the rack."""

    evictions_per_cure: int = 8
    """In `rebalance`: the most VMs that one step takes off a hot rack."""
    balance_migration_energy: float = 0.02
    """There the energy is in hot-spots, and each migration adds this much."""
    balance_latency_energy: float = 0.15
    """The energy of a latency like that of the best plan so far."""

    packing_weight: int = 8
    """The first weight of each rack's overload. It grows by 1 whenever the rack is stuck."""
    packing_vms: int = 6
    """The VMs of an overloaded rack that one packing step tries."""
    packing_skip_one_in: int = 3
    """It passes over one in so many, for variety."""
    packing_swaps: int = 150
    """The swap partners that it tries for each."""
    new_migration_discount: float = 0.6
    """A gain counts this much for each VM that would not otherwise migrate."""


@dataclass(frozen=True)
class ChoiceParams:
    """For the annealing over the leader's added variables that the follower sees."""

    steps: int = 30
    """The steps of one stage."""
    stage_share: float = 0.4
    """The most that one stage takes of the time left."""
    rounds: int = 6
    """The rounds of quick annealing that fit the selection to each new choice."""
    temperature: float = 0.1
    """The temperature, as a share of the lower quartile of the objective's recent rises."""
    cheaper_share: float = 0.2
    """The share of steps towards a lower price, once such a step has failed."""
    single_step_share: float = 0.7
    """The share of the other steps that change one variable only."""
    swap_share: float = 0.7
    """The share of the steps that raise the price in which other variables lower it again."""
    blocking_odds: float = 4.0
    """How much likelier a step is if it rules out the present reply."""
    resolution: float = 1e-4
    """The smallest step of a continuous variable, as a share of its range."""
    least_harm: float = 0.1
    """What it costs to change a variable that breaks no row, when the leader's rules need one."""
    noise: float = 0.5
    """The most by which chance raises a variable's score, as a share of it."""
    nodes: int = 50
    """The node limit of the MILP that makes a step keep the leader's rules."""


@dataclass(frozen=True)
class LocalSearchParams:
    """A search runs in *stages*, and each stage anneals for several *rounds*."""

    kernel: KernelParams = KernelParams()
    first_kernel: KernelParams = KernelParams(
        leader_temperature=0.025, migration_energy=0.03, exchange_share=0.0, verification_work=0
    )
    """The constants of the first stage. It descends fast, and contests plans only at its end."""
    polishing_kernel: KernelParams = KernelParams(
        leader_temperature=0.04, migration_energy=0.1, exchange_share=0.2
    )
    """The constants of the stages that look for fewer migrations at the same latency."""
    choice: ChoiceParams = ChoiceParams()

    quick_stages: int = 12
    """The default effort of `search`, which the pods of an instance share."""
    stages_per_rack: int = 4
    """The default effort where replies are proven, which the pods share too."""
    most_stages: int = 200
    fewest_stages: int = 12
    first_rounds: int = 24
    rounds_per_stage: int = 5
    """The rounds of each stage but the first. They are `long_round` times as long."""
    long_round: int = 10
    round_work: int = 200_000
    """The work of a round. Above `plain_migrations` VMs, it grows with their number squared."""
    plain_migrations: int = 50
    slice_work: int = 20_000_000
    """The work between two looks at the clock."""
    polishing_share: float = 0.1
    """The share of the stages or the time that is spent on polishing, at the end."""
    patience: int = 12
    """Idle stages before the search ends, once the latency is at its bound."""
    pruning_seconds: float = 1.0
    """The time past the limit for the reply to a pruned plan. The pods share it."""
    reply_margin: float = 0.5
    """An unproven reply may make its part of the leader's objective seem too low by this share."""
    confirmations: int = 3
    """How many of the first stage's best plans get a more thorough reply."""
    restart_share: float = 0.25
    """The share of rounds that start afresh, for a selection of up to `restart_migrations` VMs."""
    restart_migrations: int = 4
    return_to_best_share: float = 0.2
    """The share of rounds that start from the best plan."""

    value_energy: tuple[float, float] = (2.0, 8.0)
    """Each round draws from this range the energy of added terms that are worth one latency."""
    most_term_energy: float = 0.3
    """The most energy of a typical term of the leader's objective, other than the latency."""
    violation_energy: float = 0.3
    """The first energy of a broken rule. It rises while rounds end on one, and else falls."""
    violation_growth: float = 1.3
    """The factor by which it does so."""
    seeking_rounds: int = 60
    """The rounds that may look for a first plan that keeps the rules, unless there is time."""
    most_repairs: int = 40
    """The selections that a MILP may propose when those rounds have found none."""

    construction_attempts: int = 10
    """The attempts at a first plan by evictions."""
    construction_evictions: int = 200
    """The most evictions in one attempt, plus `evictions_per_vm` for each VM."""
    evictions_per_vm: int = 4
    packing_slices: int = 20
    """The slices of work for a first plan by swaps, when evictions have failed."""
    packing_slices_with_time: int = 200
    """The same, under a time limit."""

    first_proof_work: float = 60.0
    """The work of proving the first reply, in CP-SAT's units. A time limit takes its place."""
    proof_work: float = 5.0
    """The work of proving each later reply."""
    proof_work_per_stage: float = 0.04
    """Without a time limit, the search also ends once its later proofs have taken this much."""
    bound_work: float = 2.0
    """CP-SAT's work on the latency bound."""
