// Sums the packets offered to an interface's qdisc into a ring of time slots for each CPU.
// It reads no packet data and leaves every verdict to the programs and filters after it.
//
// The few kernel definitions that it needs are stable ABI, so it builds without headers.

typedef unsigned int u32;
typedef unsigned long long u64;

#define SECTION(name) __attribute__((section(name), used))
#define BPF_MAP_TYPE_ARRAY 2
#define BPF_F_MMAPABLE (1 << 10)
// TCX_NEXT, which is also TC_ACT_UNSPEC.
#define CARRY_ON (-1)
// A slot's total holds packets above this bit and bytes below it. ring.rs agrees.
#define PACKETS_SHIFT 40

// The start of struct __sk_buff.
struct packet {
    u32 length;
    u32 unused[39];
    // The length that the qdisc will charge: a super-packet with the headers of all its segments.
    u32 wire_length;
    u32 segments;
    u64 socket;
    u32 segment_size;
};

struct slot {
    u64 tick;
    u64 total;
};

static void *(*const map_lookup)(void *map, const void *key) = (void *)1;
static u64 (*const monotonic_nanos)(void) = (void *)5;
static u32 (*const current_cpu)(void) = (void *)8;

// The loader sets these two, and the number of entries.
volatile const u32 tick_bits = 0;
volatile const u32 ring_bits = 0;

SECTION("maps")
struct {
    u32 type, key_size, value_size, entries, flags;
} fluidmon_slots = {BPF_MAP_TYPE_ARRAY, sizeof(u32), sizeof(struct slot), 1, BPF_F_MMAPABLE};

SECTION("classifier")
int fluidmon_count(struct packet *packet)
{
    u64 segments = packet->segments;
    if (segments == 0) {
        // Zero for a plain packet, and for a guest's super-packet that is not yet checked.
        u32 size = packet->segment_size;
        segments = size ? (packet->length + size - 1) / size : 1;
    }
    u64 amount = segments << PACKETS_SHIFT | packet->wire_length;

    u64 tick = monotonic_nanos() >> tick_bits;
    u32 bits = ring_bits;
    u32 index = current_cpu() << bits | (tick & ((1u << bits) - 1));
    struct slot *slot = map_lookup(&fluidmon_slots, &index);
    if (!slot)
        return CARRY_ON;

    // The hook runs with soft interrupts off, so nothing else writes this CPU's slots meanwhile.
    slot->total = slot->tick == tick ? slot->total + amount : amount;
    slot->tick = tick;
    return CARRY_ON;
}

SECTION("license")
char fluidmon_license[] = "MIT OR Apache-2.0";
