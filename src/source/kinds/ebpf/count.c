// Sums the packets offered to each watched interface's qdisc into a ring of time slots for each
// CPU, and notes the packets of a sample of the flows that back off. If asked, it also notes the
// addresses of a sample of all packets. It has no say in what becomes of a packet.
//
// It is compiled for each of two hooks, TRACEPOINT and TCX, and builds without kernel headers: the
// loader finds the fields of the kernel's own structures by their names.

#include "bpf.h"
#include "flow.h"

// BPF_F_MMAPABLE and BPF_F_INNER_MAP. table.rs agrees.
#define RING_FLAGS (1 << 10 | 1 << 12)
#define MAX_INTERFACES 4096
// A 32-bit kernel stores an array's maps four bytes apart but looks them up eight apart, so only
// its first entry can be used.
#define DIRECT_ENTRIES (HOST_POINTER_BITS == 32 ? 1 : MAX_INTERFACES)

// One acknowledgement in 2^ACK_BITS stands for them all.
#define ACK_BITS 4
// ring.rs agrees.
#define SAMPLES 4096
#define HOST_SAMPLES 8192

// ring.rs agrees on these three.
struct slot {
    u64 tick;
    u32 bytes, segments, packets, tcp_bytes, quic_bytes, tunnel_bytes;
};

struct sample {
    u64 nanos;
    u32 bytes;
    struct flow flow;
};

// A packet with its addresses takes two entries: this, and the rest of its IP header.
struct host_sample {
    u64 nanos;
    // From the lowest bit up, `flow` has two bits each for the role, the protocol and the family
    // (0 if it is not IP, 1 for IPv4 and 2 for IPv6), and then the top of the flow's hash.
    u32 bytes, flow, header[4];
};

// Comes before each CPU's samples of either kind.
struct cursor {
    u64 unused;
    u32 written;
};

// A ring's first entry.
struct shape {
    // One packet's addresses are noted in so many bytes: a power of two, or 0 for none.
    u32 host_stride, hosts_start;
    u32 tick_bits, ring_bits, sampling_mask, samples_start, interface;
};

struct ring {
    MAP_NUMBER(type, BPF_MAP_TYPE_ARRAY);
    MAP_NUMBER(key_size, sizeof(u32));
    MAP_NUMBER(value_size, sizeof(struct slot));
    MAP_NUMBER(max_entries, 1);
    MAP_NUMBER(map_flags, RING_FLAGS);
};

// By the interface's index, modulo the length. table.rs fills this and the next.
struct {
    MAP_NUMBER(type, BPF_MAP_TYPE_ARRAY_OF_MAPS);
    MAP_NUMBER(key_size, sizeof(u32));
    MAP_NUMBER(value_size, sizeof(u32));
    MAP_NUMBER(max_entries, DIRECT_ENTRIES);
    struct ring *values[];
} fluidmon_rings SECTION(".maps");

// By the index of an interface that found its entry there taken.
struct {
    MAP_NUMBER(type, BPF_MAP_TYPE_HASH_OF_MAPS);
    MAP_NUMBER(key_size, sizeof(u32));
    MAP_NUMBER(value_size, sizeof(u32));
    MAP_NUMBER(max_entries, MAX_INTERFACES);
    MAP_NUMBER(map_flags, BPF_F_NO_PREALLOC);
    struct ring *values[];
} fluidmon_spill SECTION(".maps");

// The working memory for one packet. It is not on the stack: without CAP_PERFMON, the verifier puts
// a speculation barrier after the first write to each word there, which would triple the cost.
struct scratch {
    u32 key, interface, segments, cpu;
    u64 nanos;
    struct shape shape;
    struct headers headers;
};

// Both hooks run with soft interrupts off, so nothing else uses a CPU's scratch or slots meanwhile.
struct {
    MAP_NUMBER(type, BPF_MAP_TYPE_PERCPU_ARRAY);
    MAP_NUMBER(key_size, sizeof(u32));
    MAP_NUMBER(value_size, sizeof(struct scratch));
    MAP_NUMBER(max_entries, 1);
} fluidmon_work SECTION(".maps");

const u32 only_key = 0;

INLINE struct scratch *find_scratch(void) { return map_lookup(&fluidmon_work, &only_key); }

INLINE void *find(void *map, u32 key, struct scratch *scratch)
{
    scratch->key = key;
    return map_lookup(map, &scratch->key);
}

// The interface's ring, or null if it is not watched. The ring's shape is left in the scratch.
INLINE void *find_ring(u32 interface, struct scratch *scratch)
{
    scratch->interface = interface;
    void *ring = find(&fluidmon_rings, interface % DIRECT_ENTRIES, scratch);
    struct shape *shape = ring ? find(ring, 0, scratch) : 0;
    if (shape && shape->interface != scratch->interface) {
        ring = map_lookup(&fluidmon_spill, &scratch->interface);
        shape = ring ? find(ring, 0, scratch) : 0;
    }
    if (!shape)
        return 0;
    scratch->shape = *shape;
    return ring;
}

INLINE void note(void *ring, struct scratch *scratch)
{
    struct cursor *cursor = find(ring, scratch->shape.samples_start + scratch->cpu * (1 + SAMPLES), scratch);
    if (!cursor)
        return;
    struct sample *sample = find(ring, scratch->key + 1 + cursor->written % SAMPLES, scratch);
    if (!sample)
        return;
    struct flow *flow = &scratch->headers.flow;
    sample->nanos = scratch->nanos;
    sample->bytes = scratch->headers.bytes << (flow->role == ACK ? ACK_BITS : 0);
    sample->flow = *flow;
    cursor->written += 1;
}

INLINE void note_hosts(void *ring, struct scratch *scratch)
{
    struct cursor *cursor = find(ring, scratch->shape.hosts_start + scratch->cpu * (1 + 2 * HOST_SAMPLES), scratch);
    if (!cursor)
        return;
    struct host_sample *sample = find(ring, scratch->key + 1 + 2 * (cursor->written % HOST_SAMPLES), scratch);
    u32 *rest = find(ring, scratch->key + 1, scratch);
    if (!sample || !rest)
        return;
    struct flow *flow = &scratch->headers.flow;
    u32 *words = scratch->headers.words;
    u32 version = *(u8 *)words >> 4, family = version == 4 ? 1 : version == 6 ? 2 : 0;
    sample->nanos = scratch->nanos;
    sample->bytes = scratch->headers.bytes;
    sample->flow = flow->hash >> 6 << 6 | family << 4 | flow->protocol << 2 | flow->role;
    // What follows an IPv4 header in `words` may be payload, which is never kept.
#pragma unroll
    for (int word = 0; word < 4; word++) {
        sample->header[word] = family == 2 || (family == 1 && word < 3) ? words[2 + word] : 0;
        rest[word] = family == 2 ? words[6 + word] : 0;
    }
    cursor->written += 1;
}

INLINE u64 current_tick(struct scratch *scratch) { return scratch->nanos >> scratch->shape.tick_bits; }

INLINE void add_to_slot(struct slot *slot, struct scratch *scratch)
{
    u64 tick = current_tick(scratch);
    if (slot->tick != tick)
        *slot = (struct slot){tick};
    FORGET_MEMORY();
    u32 bytes = scratch->headers.bytes, protocol = scratch->headers.flow.protocol;
    slot->bytes += bytes;
    slot->segments += scratch->segments;
    slot->packets += 1;
    slot->tcp_bytes += protocol == TCP_FLOW ? bytes : 0;
    slot->quic_bytes += protocol == QUIC_FLOW ? bytes : 0;
    slot->tunnel_bytes += protocol == TUNNEL ? bytes : 0;
    FORGET_MEMORY();
}

// The scratch has the packet's flow, its segments, and the bytes that the qdisc will charge: a
// super-packet with the headers of all its segments.
INLINE void count(void *ring, struct scratch *scratch)
{
    scratch->nanos = monotonic_nanos();
    scratch->cpu = current_cpu();
    u32 ring_bits = scratch->shape.ring_bits, in_ring = current_tick(scratch) & ((1u << ring_bits) - 1);
    struct slot *slot = find(ring, 1 + (scratch->cpu << ring_bits | in_ring), scratch);
    if (!slot)
        return;
    add_to_slot(slot, scratch);
    struct flow *flow = &scratch->headers.flow;
    // Acknowledgements are drawn by chance, and other packets by their flow.
    u32 dice = mix(mix(0, scratch->nanos), 1), mask = scratch->shape.sampling_mask;
    u32 skipped = flow->role == ACK ? dice & (((mask + 1) << ACK_BITS) - 1) : flow->hash & mask;
    if ((flow->protocol == TCP_FLOW || flow->protocol == QUIC_FLOW) && !skipped)
        note(ring, scratch);
    // The chance goes with the length, so that short packets cannot flood the samples.
    u32 stride = scratch->shape.host_stride;
    if (stride && (mix(0, scratch->nanos) & (stride - 1)) < scratch->headers.bytes)
        note_hosts(ring, scratch);
}

// A guest's super-packet that is not yet checked has no count of segments.
INLINE u32 segments_of(u32 length, u32 segments, u32 segment_size)
{
    return segments ? segments : segment_size ? (length + segment_size - 1) / segment_size : 1;
}

#ifdef TRACEPOINT

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)
struct ns_common { u32 inum; };
struct net { struct ns_common ns; };
typedef struct { struct net *net; } possible_net_t;
struct net_device { int ifindex; possible_net_t nd_net; };
struct skb_shared_info { u16 gso_size, gso_segs; };
struct qdisc_skb_cb { u32 pkt_len; };
struct sk_buff {
    struct net_device *dev;
    char cb[48];
    u32 len, end;
    u16 protocol, mac_header, network_header;
    u8 *head;
};
#pragma clang attribute pop

static long (*const read_kernel)(void *to, u32 length, const void *from) = (void *)113;

// The tracepoint fires in every network namespace. The loader sets this to the inode of its own.
volatile const u32 own_namespace = 0;

INLINE long load(void *packet, enum origin origin, u32 offset, void *to, u32 length)
{
    struct sk_buff *skb = packet;
    offset += origin == LINK_HEADER ? skb->mac_header : skb->network_header;
    return read_kernel(to, length, skb->head + offset);
}

SECTION("tp_btf/net_dev_queue")
int fluidmon_count(u64 *arguments)
{
    struct sk_buff *skb = (void *)arguments[0];
    struct net_device *device = skb->dev;
    if (device->nd_net.net->ns.inum != own_namespace)
        return 0;
    struct scratch *scratch = find_scratch();
    void *ring = scratch ? find_ring(device->ifindex, scratch) : 0;
    if (!ring)
        return 0;

    u32 bytes = ((struct qdisc_skb_cb *)skb->cb)->pkt_len;
    struct { u16 segment_size, segments; } gso = {};
    if (bytes != skb->len) {
        struct skb_shared_info *shared = (void *)(skb->head + skb->end);
        // Each copy is expensive, and the two fields are neighbours in every kernel so far.
        read_kernel(&gso, sizeof gso, &shared->gso_size);
        if (&shared->gso_segs != &shared->gso_size + 1)
            read_kernel(&gso.segments, sizeof gso.segments, &shared->gso_segs);
    }
    scratch->headers.bytes = bytes;
    scratch->segments = segments_of(skb->len, gso.segments, gso.segment_size);
    read_flow(skb, skb->protocol, &scratch->headers);
    count(ring, scratch);
    return 0;
}

#else

// TCX_NEXT.
#define CARRY_ON (-1)

// The start of struct __sk_buff, which is stable ABI.
struct packet {
    u32 length, unused[3], protocol, more_unused[5], interface, yet_more_unused[29];
    u32 wire_length, segments;
    u64 socket;
    u32 segment_size;
};

static long (*const load_relative)(void *packet, u32 offset, void *to, u32 length, u32 origin) = (void *)68;

INLINE long load(void *packet, enum origin origin, u32 offset, void *to, u32 length)
{
    return load_relative(packet, offset, to, length, origin);
}

SECTION("classifier")
int fluidmon_count(struct packet *packet)
{
    struct scratch *scratch = find_scratch();
    if (!scratch)
        return CARRY_ON;
    scratch->headers.bytes = packet->wire_length;
    scratch->segments = segments_of(packet->length, packet->segments, packet->segment_size);
    // This hook is on watched interfaces only, so the ring is found last and need not be spilled.
    read_flow(packet, packet->protocol, &scratch->headers);
    void *ring = find_ring(packet->interface, scratch);
    if (ring)
        count(ring, scratch);
    return CARRY_ON;
}

#endif

// The kernel shows its structures only to a program that may be used under the GPL, as MIT allows.
SECTION("license")
char fluidmon_license[] = "Dual MIT/GPL";
