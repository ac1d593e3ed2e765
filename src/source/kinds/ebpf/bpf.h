// What the program uses of the kernel's eBPF interface, so that it builds without kernel headers.

#pragma once

typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned int u32;
typedef unsigned long long u64;

#define SECTION(name) __attribute__((section(name), used))
#define INLINE static inline __attribute__((always_inline))
// Has the compiler read memory again afterwards, and not keep copies that it may spill to the stack.
#define FORGET_MEMORY() asm volatile("" ::: "memory")
#define MAP_NUMBER(name, value) int (*name)[value]

#define BPF_MAP_TYPE_ARRAY 2
#define BPF_MAP_TYPE_PERCPU_ARRAY 6
#define BPF_MAP_TYPE_ARRAY_OF_MAPS 12
#define BPF_MAP_TYPE_HASH_OF_MAPS 13
#define BPF_F_NO_PREALLOC 1

static void *(*const map_lookup)(void *map, const void *key) = (void *)1;
static u64 (*const monotonic_nanos)(void) = (void *)5;
static u32 (*const current_cpu)(void) = (void *)8;
