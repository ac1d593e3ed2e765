// Sums the packets offered to each watched interface's qdisc into a ring of time slots for each
// CPU, and notes the packets of a sample of the flows that back off. If asked, it also notes the
// addresses of a sample of all packets. It has no say in what becomes of a packet.
//
// It is compiled for each of two hooks, TRACEPOINT and TCX, and builds without kernel headers: the
// loader finds the fields of the kernel's own structures by their names.

typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned int u32;
typedef unsigned long long u64;

#define SECTION(name) __attribute__((section(name), used))
#define INLINE static inline __attribute__((always_inline))
#define MAP_NUMBER(name, value) int (*name)[value]

#define BPF_MAP_TYPE_ARRAY 2
#define BPF_MAP_TYPE_HASH_OF_MAPS 13
#define BPF_F_NO_PREALLOC 1
// BPF_F_MMAPABLE and BPF_F_INNER_MAP. program.rs agrees.
#define RING_FLAGS (1 << 10 | 1 << 12)
#define MAX_INTERFACES 4096

#define TYPE_IPV4 0x0800
#define TYPE_IPV6 0x86dd
#define TYPE_VLAN 0x8100
#define TYPE_QINQ 0x88a8
#define TYPE_PPPOE 0x8864
#define PPP_IPV4 0x21
#define PPP_IPV6 0x57
#define TYPE_ETHERNET 0x6558
#define IPV4_IN_IP 4
#define TCP 6
#define UDP 17
#define IPV6_IN_IP 41
#define GRE 47
#define ESP 50
// Nearly all UDP to or from this port is QUIC.
#define HTTPS_PORT 443
#define VXLAN_PORT 4789
#define LINUX_VXLAN_PORT 8472
#define GENEVE_PORT 6081
#define OPENVPN_PORT 1194
#define IPSEC_PORT 4500
#define WIREGUARD_PORT 51820
#define WIREGUARD_DATA 0x04000000
#define QUIC_LONG_HEADER 0xc0
#define QUIC_VERSION_2 0x6b3343cf
#define QUIC_DRAFTS 0xff0000
#define QUIC_FLOWS 4096
#define FIN_OR_RST 5
#define SYN 2
// A shorter packet is taken for an acknowledgement. One in 2^ACK_BITS of those stands for them all.
#define MIN_DATA_BYTES 128
#define ACK_BITS 4
// ring.rs agrees.
#define SAMPLES 4096
#define HOST_SAMPLES 8192

// tag.rs agrees.
enum protocol { UNRESPONSIVE, TCP_FLOW, QUIC_FLOW, TUNNEL };
enum role { DATA, ACK, OPENING, CLOSING };

struct flow {
    // Hashes of the addresses and ports, and of the addresses alone.
    u32 hash, hosts;
    u32 sequence, protocol, role;
};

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

// The hashes of the flows that have begun as QUIC does. Flows that share an entry displace each other.
struct {
    MAP_NUMBER(type, BPF_MAP_TYPE_ARRAY);
    MAP_NUMBER(key_size, sizeof(u32));
    MAP_NUMBER(value_size, sizeof(u32));
    MAP_NUMBER(max_entries, QUIC_FLOWS);
} fluidmon_quic SECTION(".maps");

static void *(*const map_lookup)(void *map, const void *key) = (void *)1;
static u64 (*const monotonic_nanos)(void) = (void *)5;
static u32 (*const current_cpu)(void) = (void *)8;

// Where an offset into a packet counts from.
enum origin { LINK_HEADER, NETWORK_HEADER };

// Each hook has its own. It returns 0 if it could copy.
INLINE long load(void *packet, enum origin origin, u32 offset, void *to, u32 length);

INLINE u16 big_endian(const u8 *bytes) { return bytes[0] << 8 | bytes[1]; }

INLINE u32 big_endian_word(const u8 *bytes) { return (u32)big_endian(bytes) << 16 | big_endian(bytes + 2); }

// Where the IP header starts behind VLAN tags and PPPoE, or 0.
INLINE u32 past_tags(void *packet)
{
    u32 at = 12;
    u8 type[2] = {};
#pragma unroll
    for (int header = 0; header < 3; header++, at += 4) {
        if (load(packet, LINK_HEADER, at, type, 2))
            return 0;
        u16 kind = big_endian(type);
        if (kind == TYPE_PPPOE) {
            if (load(packet, LINK_HEADER, at + 8, type, 2))
                return 0;
            return big_endian(type) == PPP_IPV4 || big_endian(type) == PPP_IPV6 ? at + 10 : 0;
        }
        if (kind != TYPE_VLAN && kind != TYPE_QINQ)
            return kind == TYPE_IPV4 || kind == TYPE_IPV6 ? at + 2 : 0;
    }
    return 0;
}

INLINE u32 mix(u32 hash, u32 word)
{
    hash = (hash ^ word) * 0x9e3779b1;
    return hash ^ hash >> 15;
}

// The start of a transport header.
struct transport {
    u32 at, protocol, words[4];
};

// Reads the IP header at `at` into the ten `words`, and what follows it. It returns 0 if it could.
INLINE int read_ip(void *packet, enum origin origin, u32 at, u32 *words, struct transport *transport)
{
    u8 *ip = (u8 *)words;
    if (load(packet, origin, at, ip, 20))
        return -1;
    int is_ipv4 = ip[0] >> 4 == 4;
    if (!is_ipv4 && (ip[0] >> 4 != 6 || load(packet, origin, at + 20, words + 5, 20)))
        return -1;
    *transport = (struct transport){at + (is_ipv4 ? 4 * (ip[0] & 0xf) : 40), is_ipv4 ? ip[9] : ip[6]};
    int is_later_fragment = is_ipv4 && big_endian(ip + 6) & 0x1fff;
    // The payload of UDP may lie out of reach.
    if (!is_later_fragment && load(packet, origin, transport->at, transport->words, 16))
        load(packet, origin, transport->at, transport->words, 8);
    return 0;
}

INLINE int is_plain_tunnel(struct transport *transport)
{
    u32 protocol = transport->protocol, port = big_endian((u8 *)transport->words + 2);
    return protocol == GRE || protocol == IPV4_IN_IP || protocol == IPV6_IN_IP ||
           (protocol == UDP && (port == VXLAN_PORT || port == LINUX_VXLAN_PORT || port == GENEVE_PORT));
}

// Where the IP packet in such a tunnel starts, or 0.
INLINE u32 past_tunnel(void *packet, enum origin origin, struct transport *transport)
{
    u8 *header = (u8 *)transport->words, inner_type[8] = {};
    u32 at = transport->at, type = TYPE_IPV4;
    if (transport->protocol == GRE) {
        // The checksum, the key and the sequence number each add four bytes.
        at += 4 + 4 * ((header[0] >> 7) + (header[0] >> 5 & 1) + (header[0] >> 4 & 1));
        type = big_endian(header + 2);
    } else if (transport->protocol == UDP) {
        int is_geneve = big_endian(header + 2) == GENEVE_PORT;
        at += is_geneve ? 16 + 4 * (header[8] & 0x3f) : 16;
        type = is_geneve ? big_endian(header + 10) : TYPE_ETHERNET;
    }
    if (type == TYPE_ETHERNET && !load(packet, origin, at + 12, inner_type, 8)) {
        int is_tagged = big_endian(inner_type) == TYPE_VLAN;
        at += is_tagged ? 18 : 14;
        type = is_tagged ? big_endian(inner_type + 4) : big_endian(inner_type);
    }
    return type == TYPE_IPV4 || type == TYPE_IPV6 ? at : 0;
}

INLINE u32 hash_hosts(u32 *words)
{
    u32 hash = mix(mix(0, words[3]), words[4]);
    if (*(u8 *)words >> 4 != 4) {
#pragma unroll
        for (int word = 5; word < 10; word++)
            hash = mix(hash, words[word]);
    }
    return hash;
}

INLINE int is_tunnel_port(u32 port) { return port == OPENVPN_PORT || port == IPSEC_PORT || port == WIREGUARD_PORT; }

INLINE enum protocol udp_protocol(u8 *header, u32 hash)
{
    u32 from = big_endian(header), to = big_endian(header + 2), index = hash % QUIC_FLOWS;
    if (big_endian_word(header + 8) == WIREGUARD_DATA || is_tunnel_port(from) || is_tunnel_port(to))
        return TUNNEL;
    if (from == HTTPS_PORT || to == HTTPS_PORT)
        return QUIC_FLOW;
    u32 *begun = map_lookup(&fluidmon_quic, &index), version = big_endian_word(header + 9);
    if (!begun)
        return UNRESPONSIVE;
    if (header[8] >= QUIC_LONG_HEADER && (version == 1 || version == QUIC_VERSION_2 || version >> 8 == QUIC_DRAFTS))
        *begun = hash;
    return *begun == hash ? QUIC_FLOW : UNRESPONSIVE;
}

// trace/flow.rs finds the same for a captured packet. The fixed part of the outer IP header is left
// in the ten `words`.
INLINE void read_flow(void *packet, u16 type_on_wire, u32 bytes, u32 *words, struct flow *flow)
{
    u16 type = big_endian((u8 *)&type_on_wire);
    enum origin origin = NETWORK_HEADER;
    u32 at = 0;
    if (type != TYPE_IPV4 && type != TYPE_IPV6) {
        origin = LINK_HEADER;
        if (!(at = past_tags(packet)))
            return;
    }
    struct transport transport = {};
    if (read_ip(packet, origin, at, words, &transport))
        return;
    u32 outer_at = transport.at, hosts = hash_hosts(words);
    if (is_plain_tunnel(&transport)) {
        u32 inner_words[10] = {};
        at = past_tunnel(packet, origin, &transport);
        if (!at || read_ip(packet, origin, at, inner_words, &transport) || is_plain_tunnel(&transport))
            transport.protocol = ESP;
        hosts = hash_hosts(inner_words);
    }
    u8 *header = (u8 *)transport.words;
    *flow = (struct flow){mix(mix(hosts, transport.words[0]), 1), hosts, big_endian_word(header + 4)};
    flow->role = bytes < MIN_DATA_BYTES + transport.at - outer_at ? ACK : DATA;
    if (transport.protocol == TCP) {
        flow->protocol = TCP_FLOW;
        flow->role = header[13] & SYN ? OPENING : header[13] & FIN_OR_RST ? CLOSING : flow->role;
    } else if (transport.protocol == UDP) {
        flow->protocol = udp_protocol(header, flow->hash);
    } else if (transport.protocol == ESP) {
        flow->protocol = TUNNEL;
    }
}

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
