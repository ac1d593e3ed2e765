// Sums the packets offered to each watched interface's qdisc into a ring of time slots for each
// CPU, and notes the packets of a sample of the flows that back off. If asked, it also notes the
// addresses of a sample of all packets. It has no say in what becomes of a packet.
//
// It is compiled for each of two hooks, TRACEPOINT and TCX, and builds without kernel headers: the
// loader finds the fields of the kernel's own structures by their names.

#include "bpf.h"
#include "flow.h"

// BPF_F_MMAPABLE and BPF_F_INNER_MAP. program.rs agrees.
#define RING_FLAGS (1 << 10 | 1 << 12)
#define MAX_INTERFACES 4096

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
    u32 tick_bits, ring_bits, sampling_mask, samples_start;
};

struct ring {
    MAP_NUMBER(type, BPF_MAP_TYPE_ARRAY);
    MAP_NUMBER(key_size, sizeof(u32));
    MAP_NUMBER(value_size, sizeof(struct slot));
    MAP_NUMBER(max_entries, 1);
    MAP_NUMBER(map_flags, RING_FLAGS);
};

// By the interface's index.
struct {
    MAP_NUMBER(type, BPF_MAP_TYPE_HASH_OF_MAPS);
    MAP_NUMBER(key_size, sizeof(u32));
    MAP_NUMBER(value_size, sizeof(u32));
    MAP_NUMBER(max_entries, MAX_INTERFACES);
    MAP_NUMBER(map_flags, BPF_F_NO_PREALLOC);
    struct ring *values[];
} fluidmon_rings SECTION(".maps");

INLINE void note(void *ring, u32 cursor_index, u64 nanos, u32 bytes, struct flow *flow)
{
    struct cursor *cursor = map_lookup(ring, &cursor_index);
    if (!cursor)
        return;
    u32 index = cursor_index + 1 + cursor->written % SAMPLES;
    struct sample *sample = map_lookup(ring, &index);
    if (!sample)
        return;
    *sample = (struct sample){nanos, flow->role == ACK ? bytes << ACK_BITS : bytes, *flow};
    cursor->written += 1;
}

INLINE void note_hosts(void *ring, u32 cursor_index, u64 nanos, u32 bytes, struct flow *flow, u32 *words)
{
    struct cursor *cursor = map_lookup(ring, &cursor_index);
    if (!cursor)
        return;
    u32 index = cursor_index + 1 + 2 * (cursor->written % HOST_SAMPLES), next = index + 1;
    struct host_sample *sample = map_lookup(ring, &index);
    u32 *rest = map_lookup(ring, &next);
    if (!sample || !rest)
        return;
    u32 version = *(u8 *)words >> 4, family = version == 4 ? 1 : version == 6 ? 2 : 0;
    u32 packed = flow->hash >> 6 << 6 | family << 4 | flow->protocol << 2 | flow->role;
    *sample = (struct host_sample){nanos, bytes, packed, {words[2], words[3], words[4], words[5]}};
#pragma unroll
    for (int word = 0; word < 4; word++)
        rest[word] = words[6 + word];
    cursor->written += 1;
}

// `bytes` is what the qdisc will charge: a super-packet with the headers of all its segments.
INLINE void count(void *ring, u32 bytes, u32 segments, void *packet, u16 type_on_wire)
{
    u32 index = 0, words[10] = {};
    struct flow flow = {};
    read_flow(packet, type_on_wire, bytes, words, &flow);
    struct shape *shape = map_lookup(ring, &index);
    if (!shape)
        return;
    u64 nanos = monotonic_nanos(), tick = nanos >> shape->tick_bits;
    u32 cpu = current_cpu();
    index = 1 + (cpu << shape->ring_bits | (tick & ((1u << shape->ring_bits) - 1)));
    struct slot *slot = map_lookup(ring, &index);
    if (!slot)
        return;
    // Both hooks run with soft interrupts off, so nothing else writes this CPU's slots meanwhile.
    if (slot->tick != tick)
        *slot = (struct slot){tick};
    slot->bytes += bytes;
    slot->segments += segments;
    slot->packets += 1;
    slot->tcp_bytes += flow.protocol == TCP_FLOW ? bytes : 0;
    slot->quic_bytes += flow.protocol == QUIC_FLOW ? bytes : 0;
    slot->tunnel_bytes += flow.protocol == TUNNEL ? bytes : 0;
    // Acknowledgements are drawn by chance, and other packets by their flow.
    u32 dice = mix(mix(0, nanos), 1), mask = shape->sampling_mask;
    u32 skipped = flow.role == ACK ? dice & (((mask + 1) << ACK_BITS) - 1) : flow.hash & mask;
    if ((flow.protocol == TCP_FLOW || flow.protocol == QUIC_FLOW) && !skipped)
        note(ring, shape->samples_start + cpu * (1 + SAMPLES), nanos, bytes, &flow);
    // The chance goes with the length, so that short packets cannot flood the samples.
    u32 stride = shape->host_stride;
    if (stride && (mix(0, nanos) & (stride - 1)) < bytes)
        note_hosts(ring, shape->hosts_start + cpu * (1 + 2 * HOST_SAMPLES), nanos, bytes, &flow, words);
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
    u32 interface = skb->dev->ifindex;
    if (skb->dev->nd_net.net->ns.inum != own_namespace)
        return 0;
    void *ring = map_lookup(&fluidmon_rings, &interface);
    if (!ring)
        return 0;

    u32 bytes = ((struct qdisc_skb_cb *)skb->cb)->pkt_len;
    u16 segments = 0, segment_size = 0;
    if (bytes != skb->len) {
        struct skb_shared_info *shared = (void *)(skb->head + skb->end);
        read_kernel(&segments, sizeof segments, &shared->gso_segs);
        read_kernel(&segment_size, sizeof segment_size, &shared->gso_size);
    }
    count(ring, bytes, segments_of(skb->len, segments, segment_size), skb, skb->protocol);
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
    u32 interface = packet->interface;
    void *ring = map_lookup(&fluidmon_rings, &interface);
    if (ring) {
        u32 segments = segments_of(packet->length, packet->segments, packet->segment_size);
        count(ring, packet->wire_length, segments, packet, packet->protocol);
    }
    return CARRY_ON;
}

#endif

// The kernel shows its structures only to a program that may be used under the GPL, as MIT allows.
SECTION("license")
char fluidmon_license[] = "Dual MIT/GPL";
