// Passes over a trellis, for a batch of its lanes.
//
// Tables have lanes innermost, and neighbouring threads take neighbouring lanes, so a warp reads
// an arc once and its messages from adjacent addresses. Each level is a launch of its own. Every
// value is written by one thread, which gathers what it needs: with no atomics and no barriers,
// the order of threads cannot change a single bit.
//
// There are no includes, because NVRTC has no standard headers. Each kernel's first parameter is
// the number of threads that have work.

typedef long long Index;

#define KERNEL extern "C" __global__ void
#define INF __longlong_as_double(0x7ff0000000000000LL)

// The parameters that make up a Batch, in the order of its fields.
#define BATCH_PARAMETERS                                                                       \
    const unsigned *start, const unsigned *head, const unsigned *row, const double *arc_weight, \
        const double *row_weight, double *beta, Index last_vertex, Index lanes,                \
        Index first_lane, Index width
#define BATCH \
    { start, head, row, arc_weight, row_weight, beta, last_vertex, lanes, first_lane, width }

// `width` lanes, from `first_lane` on. A `lane` below is counted from there.
struct Batch {
    const unsigned *start, *head, *row;
    const double *arc_weight;  // (arcs,), in log units
    const double *row_weight;  // (rows, lanes), likewise
    double *beta;  // (vertices, width): the log of the summed weight of all paths from a vertex on
    Index last_vertex, lanes, first_lane, width;

    // A place in a table that holds this batch alone, and in one that holds all lanes.
    __device__ Index own(Index line, Index lane) const { return line * width + lane; }
    __device__ Index all(Index line, Index lane) const { return line * lanes + first_lane + lane; }

    // The log weight of all paths that begin with `arc`.
    __device__ double onward(Index arc, Index lane) const {
        return arc_weight[arc] + row_weight[all(row[arc], lane)] + beta[own(head[arc], lane)];
    }

    // How much of the mass at `tail` takes `arc`. A dead end has no mass, and so gives no NaN.
    __device__ double flow(const double *mass, Index tail, Index arc, Index lane) const {
        const double there = mass[own(tail, lane)];
        return there == 0 ? 0 : there * exp(onward(arc, lane) - beta[own(tail, lane)]);
    }
};

// Arcs listed by some label: those of label g are arcs[first[g]] to arcs[first[g + 1] - 1].
#define GROUP_PARAMETERS const unsigned *first, const unsigned *arcs, const unsigned *tail

__device__ inline Index thread_number() { return (Index)blockIdx.x * blockDim.x + threadIdx.x; }

// Number `count` of the SplitMix64 sequence, in [0, 1). It needs no state.
__device__ inline double uniform(unsigned long long seed, unsigned long long count) {
    unsigned long long bits = seed + (count + 1) * 0x9e3779b97f4a7c15ULL;
    bits = (bits ^ (bits >> 30)) * 0xbf58476d1ce4e5b9ULL;
    bits = (bits ^ (bits >> 27)) * 0x94d049bb133111ebULL;
    return (double)((bits ^ (bits >> 31)) >> 11) / 9007199254740992.0;
}

// A thread per arc, or per row and lane. What is forbidden stays so when `cost_scale` is 0.
KERNEL weigh(Index threads, const double *cost, const int *slot, const double *potentials,
             double scale, double cost_scale, double *weight) {
    const Index i = thread_number();
    if (i >= threads) return;
    const double gain = slot[i] < 0 ? 0 : potentials[slot[i]] * scale;
    weight[i] = cost[i] == INF ? -INF : gain - cost[i] * cost_scale;
}

// A thread per vertex of a level and lane. Unless `soft`, beta is of the best path alone.
KERNEL backward(Index threads, BATCH_PARAMETERS, Index first_vertex, Index soft) {
    const Batch batch = BATCH;
    const Index i = thread_number(), vertex = first_vertex + i / width, lane = i % width;
    if (i >= threads) return;
    const Index from = start[vertex], to = start[vertex + 1];
    double top = vertex == last_vertex ? 0 : -INF;
    for (Index arc = from; arc < to; ++arc) {
        const double weight = batch.onward(arc, lane);
        if (weight > top || weight != weight) top = weight;  // fmax would hide a NaN
    }
    if (soft && to - from > 1 && top > -INF) {
        double sum = 0;
        for (Index arc = from; arc < to; ++arc) sum += exp(batch.onward(arc, lane) - top);
        top += log(sum);
    }
    beta[batch.own(vertex, lane)] = top;
}

// A thread per root and lane.
KERNEL read_roots(Index threads, BATCH_PARAMETERS, const int *root_slot, double *log_partition) {
    const Batch batch = BATCH;
    const Index i = thread_number();
    if (i >= threads) return;
    const int slot = root_slot[batch.all(i / width, i % width)];
    if (slot >= 0) log_partition[slot] = beta[i];
}

// A thread per root and lane. A root from which no path leads gets no mass.
KERNEL fill_roots(Index threads, BATCH_PARAMETERS, const int *root_slot, const double *anchor_mass,
                  double *mass) {
    const Batch batch = BATCH;
    const Index i = thread_number();
    if (i >= threads) return;
    const int slot = root_slot[batch.all(i / width, i % width)];
    mass[i] = slot < 0 || beta[i] == -INF ? 0 : anchor_mass[slot];
}

// A thread per vertex of a level and lane, with arcs grouped by head.
KERNEL forward(Index threads, BATCH_PARAMETERS, GROUP_PARAMETERS, Index first_vertex,
               double *mass) {
    const Batch batch = BATCH;
    const Index i = thread_number(), vertex = first_vertex + i / width, lane = i % width;
    if (i >= threads) return;
    double sum = 0;
    for (Index k = first[vertex]; k < first[vertex + 1]; ++k)
        sum += batch.flow(mass, tail[arcs[k]], arcs[k], lane);
    mass[batch.own(vertex, lane)] = sum;
}

// `strips` threads per shared slot, with arcs grouped by slot. They take the lanes in turn, and
// each adds to its own entry of `load`, which is (shared slots, strips).
KERNEL tally_shared(Index threads, BATCH_PARAMETERS, GROUP_PARAMETERS, const double *mass,
                    Index strips, double *load) {
    const Batch batch = BATCH;
    const Index i = thread_number(), slot = i / strips;
    if (i >= threads) return;
    double sum = 0;
    for (Index k = first[slot]; k < first[slot + 1]; ++k)
        for (Index lane = i % strips; lane < width; lane += strips)
            sum += batch.flow(mass, tail[arcs[k]], arcs[k], lane);
    load[i] += sum;
}

// A thread per row and lane, with arcs grouped by row.
KERNEL tally_rows(Index threads, BATCH_PARAMETERS, GROUP_PARAMETERS, const double *mass,
                  const int *row_slot, double *marginals) {
    const Batch batch = BATCH;
    const Index i = thread_number(), line = i / width, lane = i % width;
    if (i >= threads) return;
    const int slot = row_slot[batch.all(line, lane)];
    if (slot < 0) return;
    double sum = 0;
    for (Index k = first[line]; k < first[line + 1]; ++k)
        sum += batch.flow(mass, tail[arcs[k]], arcs[k], lane);
    marginals[slot] = sum;
}

// A thread per vertex and lane. It replaces the mass there by what that pays to leave.
KERNEL pay(Index threads, BATCH_PARAMETERS, const double *arc_cost, const double *row_cost,
           double *mass) {
    const Batch batch = BATCH;
    const Index i = thread_number(), vertex = i / width, lane = i % width;
    if (i >= threads) return;
    double paid = 0;
    for (Index arc = start[vertex]; arc < start[vertex + 1]; ++arc) {
        const double flow = batch.flow(mass, vertex, arc, lane);
        if (flow != 0) paid += flow * (arc_cost[arc] + row_cost[batch.all(row[arc], lane)]);
    }
    mass[i] = paid;
}

// A thread per path. `paths` is (threads, 3): a root, a lane, and a number that picks the path's
// random stream. `taken` is (threads, depth) and gets its arcs, or starts with -1 if there is no
// path. Unless `soft`, the path is a best one.
KERNEL walk(Index threads, BATCH_PARAMETERS, const Index *paths, Index seed, Index soft,
            Index depth, Index *taken) {
    const Batch batch = BATCH;
    const Index i = thread_number();
    if (i >= threads) return;
    const Index lane = paths[3 * i + 1], number = paths[3 * i + 2];
    for (Index vertex = paths[3 * i], step = 0; vertex != last_vertex; ++step) {
        double left = uniform(seed, number * depth + step), best = -INF;
        Index chosen = -1;  // the best arc stands in if rounding leaves the shares short of 1
        for (Index arc = start[vertex]; arc < start[vertex + 1]; ++arc) {
            const double weight = batch.onward(arc, lane);
            if (weight > best) best = weight, chosen = arc;
            if (soft && (left -= exp(weight - beta[batch.own(vertex, lane)])) < 0) {
                chosen = arc;
                break;
            }
        }
        if (chosen < 0) {
            taken[i * depth] = -1;
            return;
        }
        taken[i * depth + step] = chosen;
        vertex = head[chosen];
    }
}
