// Finds a packet's flow, protocol and role from its headers.

#pragma once

#include "bpf.h"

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
// The longer of the fixed IP headers, and the start of a transport header.
#define HEADER_WORDS 14
#define IPV4_WITHOUT_OPTIONS 0x45
// A shorter packet is taken for an acknowledgement.
#define MIN_DATA_BYTES 128

// tag.rs agrees.
enum protocol { UNRESPONSIVE, TCP_FLOW, QUIC_FLOW, TUNNEL };
enum role { DATA, ACK, OPENING, CLOSING };

struct flow {
    // Hashes of the addresses and ports, and of the addresses alone.
    u32 hash, hosts;
    u32 sequence, protocol, role;
};

// The hashes of the flows that have begun as QUIC does. Flows that share an entry displace each other.
struct {
    MAP_NUMBER(type, BPF_MAP_TYPE_ARRAY);
    MAP_NUMBER(key_size, sizeof(u32));
    MAP_NUMBER(value_size, sizeof(u32));
    MAP_NUMBER(max_entries, QUIC_FLOWS);
} fluidmon_quic SECTION(".maps");

// Where an offset into a packet counts from.
enum origin { LINK_HEADER, NETWORK_HEADER };

// Each hook has its own. It returns 0 if it could copy.
INLINE long load(void *packet, enum origin origin, u32 offset, void *to, u32 length);

INLINE u16 big_endian(const u8 *bytes) { return bytes[0] << 8 | bytes[1]; }

INLINE u32 big_endian_word(const u8 *bytes) { return (u32)big_endian(bytes) << 16 | big_endian(bytes + 2); }

// Where the IP header starts behind VLAN tags and PPPoE, or 0. Its type is left in `ip_type`.
INLINE u32 past_tags(void *packet, u16 *ip_type)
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
            *ip_type = big_endian(type) == PPP_IPV6 ? TYPE_IPV6 : TYPE_IPV4;
            return big_endian(type) == PPP_IPV4 || big_endian(type) == PPP_IPV6 ? at + 10 : 0;
        }
        *ip_type = kind;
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

// What is read of a packet.
struct headers {
    // Starts with the fixed part of the outer IP header.
    u32 words[HEADER_WORDS], inner_words[10];
    struct transport transport;
    struct flow flow;
    // Where the IP header that is being read starts.
    u32 origin, at;
    // The packet's length, and how much of it a plain tunnel adds.
    u32 bytes, tunnel_bytes;
    u32 quic_entry;
};

// Reads an IP header into the ten `words`, and what follows it. It returns 0 if it could.
INLINE int read_ip(void *packet, struct headers *headers, u32 *words)
{
    struct transport *transport = &headers->transport;
    u8 *ip = (u8 *)words;
    if (load(packet, headers->origin, headers->at, ip, 20))
        return -1;
    if (ip[0] >> 4 != 4 && (ip[0] >> 4 != 6 || load(packet, headers->origin, headers->at + 20, words + 5, 20)))
        return -1;
    int is_ipv4 = ip[0] >> 4 == 4;
    *transport = (struct transport){headers->at + (is_ipv4 ? 4 * (ip[0] & 0xf) : 40), is_ipv4 ? ip[9] : ip[6]};
    int is_later_fragment = is_ipv4 && big_endian(ip + 6) & 0x1fff;
    // The payload of UDP may lie out of reach.
    if (!is_later_fragment && load(packet, headers->origin, transport->at, transport->words, 16))
        load(packet, headers->origin, transport->at, transport->words, 8);
    return 0;
}

// The same for the outer header with a single copy, which is the most expensive step. It fails for
// a packet that is very short, has IPv4 options or is a later fragment.
INLINE int read_usual_ip(void *packet, u16 type, struct headers *headers)
{
    u32 *words = headers->words;
    u8 *ip = (u8 *)words;
    if (type == TYPE_IPV6) {
        if (load(packet, headers->origin, headers->at, ip, 56) || ip[0] >> 4 != 6)
            return -1;
        headers->transport = (struct transport){headers->at + 40, ip[6], {words[10], words[11], words[12], words[13]}};
        // Or clang merges this with the copy below, by pointer arithmetic that verifiers may refuse.
        FORGET_MEMORY();
        return 0;
    }
    if (load(packet, headers->origin, headers->at, ip, 36) || ip[0] != IPV4_WITHOUT_OPTIONS ||
        big_endian(ip + 6) & 0x1fff)
        return -1;
    headers->transport = (struct transport){headers->at + 20, ip[9], {words[5], words[6], words[7], words[8]}};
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

INLINE enum protocol udp_protocol(struct headers *headers)
{
    u8 *header = (u8 *)headers->transport.words;
    u32 from = big_endian(header), to = big_endian(header + 2);
    if (big_endian_word(header + 8) == WIREGUARD_DATA || is_tunnel_port(from) || is_tunnel_port(to))
        return TUNNEL;
    if (from == HTTPS_PORT || to == HTTPS_PORT)
        return QUIC_FLOW;
    headers->quic_entry = headers->flow.hash % QUIC_FLOWS;
    u32 *begun = map_lookup(&fluidmon_quic, &headers->quic_entry);
    u32 hash = headers->flow.hash, version = big_endian_word(header + 9);
    if (!begun)
        return UNRESPONSIVE;
    if (header[8] >= QUIC_LONG_HEADER && (version == 1 || version == QUIC_VERSION_2 || version >> 8 == QUIC_DRAFTS))
        *begun = hash;
    return *begun == hash ? QUIC_FLOW : UNRESPONSIVE;
}

// Fills in the flow of `headers`, given its `bytes`. trace/flow.rs finds the same for a captured packet.
INLINE void read_flow(void *packet, u16 type_on_wire, struct headers *headers)
{
    struct transport *transport = &headers->transport;
    struct flow *flow = &headers->flow;
    *flow = (struct flow){};
    headers->words[0] = headers->tunnel_bytes = 0;
    u16 type = big_endian((u8 *)&type_on_wire);
    headers->origin = NETWORK_HEADER;
    headers->at = 0;
    if (type != TYPE_IPV4 && type != TYPE_IPV6) {
        headers->origin = LINK_HEADER;
        if (!(headers->at = past_tags(packet, &type)))
            return;
    }
    if (read_usual_ip(packet, type, headers) && read_ip(packet, headers, headers->words))
        return;
    FORGET_MEMORY();
    flow->hosts = hash_hosts(headers->words);
    if (is_plain_tunnel(transport)) {
        __builtin_memset(headers->inner_words, 0, sizeof headers->inner_words);
        headers->tunnel_bytes = -transport->at;
        headers->at = past_tunnel(packet, headers->origin, transport);
        if (!headers->at || read_ip(packet, headers, headers->inner_words) || is_plain_tunnel(transport))
            transport->protocol = ESP;
        FORGET_MEMORY();
        flow->hosts = hash_hosts(headers->inner_words);
        headers->tunnel_bytes += transport->at;
    }
    FORGET_MEMORY();
    u8 *header = (u8 *)transport->words;
    flow->hash = mix(mix(flow->hosts, transport->words[0]), 1);
    flow->sequence = big_endian_word(header + 4);
    flow->role = headers->bytes < MIN_DATA_BYTES + headers->tunnel_bytes ? ACK : DATA;
    if (transport->protocol == TCP) {
        flow->protocol = TCP_FLOW;
        flow->role = header[13] & SYN ? OPENING : header[13] & FIN_OR_RST ? CLOSING : flow->role;
    } else if (transport->protocol == UDP) {
        flow->protocol = udp_protocol(headers);
    } else if (transport->protocol == ESP) {
        flow->protocol = TUNNEL;
    }
}
