// Holding flow back, by the rule of `Queues`. This file continues trellis.cu.
//
// The rule serves arcs in order, but within one level that order matters only among the arcs of one
// slot: what an arc loses goes to a wait, and a wait has no slot. So a level takes two launches.
// `gather` finds the mass at its vertices, and `ration` the share of its flow that each arc keeps.
// No table has an entry for each arc and lane, since a flow is quickly found again from those two.

#define GROUP 16  // Queues.GROUP. A batch begins with the first lane of a group.

// The parameters that make up a Repair, together with a Batch.
#define REPAIR_PARAMETERS \
    BATCH_PARAMETERS, const int *wait, const int *slot, double *mass, double *kept
#define REPAIR \
    { BATCH, wait, slot, mass, kept }

struct Repair {
    Batch batch;
    const int *wait;  // (vertices,): the arc that stays in place, or -1
    const int *slot;  // (arcs,): the shared slot, or -1
    double *mass;     // (vertices, width)
    double *kept;     // (arcs, groups): the share of the flow that could wait, but need not

    __device__ Index groups() const { return (batch.width + GROUP - 1) / GROUP; }
    __device__ Index stop_of(Index group) const {
        return (group + 1) * GROUP < batch.width ? (group + 1) * GROUP : batch.width;
    }

    __device__ bool can_wait(Index vertex, Index lane) const {
        return wait[vertex] >= 0 && batch.onward(wait[vertex], lane) > -INF;
    }

    // The share that an arc keeps in a lane that can wait.
    __device__ double share(Index arc, Index lane) const {
        return slot[arc] < 0 ? 1 : kept[arc * groups() + lane / GROUP];
    }

    // The flow on an arc once its level has been rationed.
    __device__ double flow(Index tail, Index arc, Index lane) const {
        double found = batch.flow(mass, tail, arc, lane);
        if (!can_wait(tail, lane)) return found;
        if (arc != wait[tail]) return found * share(arc, lane);
        for (Index other = batch.start[tail]; other < batch.start[tail + 1]; ++other)
            if (share(other, lane) < 1)
                found += batch.flow(mass, tail, other, lane) * (1 - share(other, lane));
        return found;
    }
};

// A thread per shared slot and group, with arcs grouped by slot, and with the masses of the plan as
// it is. `left` is (shared slots, groups), and gets each group's room.
KERNEL open_rooms(Index threads, REPAIR_PARAMETERS, GROUP_PARAMETERS, const double *base,
                  const double *gain, double *left) {
    const Repair repair = REPAIR;
    const Index i = thread_number(), own = i / repair.groups(), group = i % repair.groups();
    if (i >= threads) return;
    double planned = 0;
    for (Index k = first[own]; k < first[own + 1]; ++k)
        for (Index lane = group * GROUP; lane < repair.stop_of(group); ++lane)
            planned += repair.batch.flow(mass, tail[arcs[k]], arcs[k], lane);
    left[i] = base[own] + gain[own] * planned;
}

// A thread per vertex of a level and lane, with arcs grouped by head. A root keeps its own mass.
// The chances of leaving a vertex sum to 1 only within the rounding of beta, which can be large. So
// the mass is divided by their sum, and then all of it leaves.
KERNEL gather(Index threads, REPAIR_PARAMETERS, GROUP_PARAMETERS, Index first_vertex, Index roots) {
    const Repair repair = REPAIR;
    const Index i = thread_number(), vertex = first_vertex + i / width, lane = i % width;
    if (i >= threads) return;
    const Index cell = repair.batch.own(vertex, lane);
    double sum = vertex < roots ? mass[cell] : 0, chances = 0;
    for (Index k = first[vertex]; k < first[vertex + 1]; ++k)
        sum += repair.flow(tail[arcs[k]], arcs[k], lane);
    for (Index arc = start[vertex]; sum != 0 && arc < start[vertex + 1]; ++arc)
        chances += exp(repair.batch.onward(arc, lane) - beta[cell]);
    mass[cell] = sum == 0 ? 0 : sum / chances;
}

// A thread per queue of a level and group. A queue is the arcs of one level that share one slot.
KERNEL ration(Index threads, REPAIR_PARAMETERS, GROUP_PARAMETERS, Index first_queue, double *left) {
    const Repair repair = REPAIR;
    const Index i = thread_number(), groups = repair.groups();
    const Index queue = first_queue + i / groups, group = i % groups;
    if (i >= threads) return;
    double &room = left[slot[arcs[first[queue]]] * groups + group];
    for (Index k = first[queue]; k < first[queue + 1]; ++k) {
        const Index arc = arcs[k];
        double forced = 0, wanted = 0;
        for (Index lane = group * GROUP; lane < repair.stop_of(group); ++lane) {
            const double flow = repair.batch.flow(mass, tail[arc], arc, lane);
            (repair.can_wait(tail[arc], lane) ? wanted : forced) += flow;
        }
        const double spare = room > forced ? room - forced : 0;
        const double share = spare < wanted ? spare / wanted : 1;
        kept[arc * groups + group] = share;
        room -= forced + share * wanted;
    }
}

// `strips` threads per arc. They take the lanes in turn, and each adds to its own entry of `flows`,
// which is (arcs, strips). With a strip for each lane, that is the flow lane by lane.
KERNEL tally_arcs(Index threads, REPAIR_PARAMETERS, const unsigned *tail, Index strips,
                  double *flows) {
    const Repair repair = REPAIR;
    const Index i = thread_number(), arc = i / strips;
    if (i >= threads) return;
    double sum = 0;
    for (Index lane = i % strips; lane < width; lane += strips)
        sum += repair.flow(tail[arc], arc, lane);
    flows[i] += sum;
}

// A thread per shared slot. Its arcs are arcs[first[slot]] to arcs[first[slot + 1] - 1].
KERNEL sum_slots(Index threads, const unsigned *first, const unsigned *arcs, const double *on_arcs,
                 double *load) {
    const Index i = thread_number();
    if (i >= threads) return;
    double sum = 0;
    for (Index k = first[i]; k < first[i + 1]; ++k) sum += on_arcs[arcs[k]];
    load[i] = sum;
}

// As `pay`, for the repaired flow.
KERNEL pay_repaired(Index threads, REPAIR_PARAMETERS, const double *arc_cost,
                    const double *row_cost) {
    const Repair repair = REPAIR;
    const Index i = thread_number(), vertex = i / width, lane = i % width;
    if (i >= threads) return;
    double paid = 0;
    for (Index arc = start[vertex]; arc < start[vertex + 1]; ++arc) {
        const double flow = repair.flow(vertex, arc, lane);
        if (flow != 0) paid += flow * (arc_cost[arc] + row_cost[repair.batch.all(row[arc], lane)]);
    }
    mass[i] = paid;
}
