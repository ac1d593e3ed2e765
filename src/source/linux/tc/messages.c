// Writes the kernel's listing of qdiscs that not every kernel has, laid out by the kernel's own
// headers. Each example is on an interface of its own.

#include <stdio.h>
#include <string.h>

#include <linux/gen_stats.h>
#include <linux/pkt_sched.h>
#include <linux/rtnetlink.h>

static _Alignas(8) char message[1024];
static struct nlmsghdr *const header = (void *)message;

static struct rtattr *put(int type, const void *payload, int length)
{
    struct rtattr *attribute = (void *)(message + header->nlmsg_len);
    *attribute = (struct rtattr){RTA_LENGTH(length), type};
    memcpy(RTA_DATA(attribute), payload, length);
    header->nlmsg_len += RTA_SPACE(length);
    return attribute;
}

static void put32(int type, __u32 value) { put(type, &value, sizeof value); }
static void put64(int type, __u64 value) { put(type, &value, sizeof value); }

static void close_nest(struct rtattr *nest)
{
    nest->rta_len = message + header->nlmsg_len - (char *)nest;
}

// Starts a qdisc and its options.
static struct rtattr *qdisc(int interface, __u32 parent, const char *kind)
{
    memset(message, 0, sizeof message);
    *header = (struct nlmsghdr){NLMSG_LENGTH(sizeof(struct tcmsg)), RTM_NEWQDISC};
    *(struct tcmsg *)NLMSG_DATA(header) = (struct tcmsg){.tcm_ifindex = interface, .tcm_parent = parent};
    put(TCA_KIND, kind, strlen(kind) + 1);
    return put(TCA_OPTIONS | NLA_F_NESTED, "", 0);
}

// Ends the options, and starts the statistics.
static struct rtattr *counters(struct rtattr *options)
{
    close_nest(options);
    struct rtattr *statistics = put(TCA_STATS2, "", 0);
    struct gnet_stats_basic basic = {.bytes = 1ULL << 53 | 1, .packets = 7};
    struct gnet_stats_queue queue = {.qlen = 2, .backlog = 3000, .drops = 5, .overlimits = 99};
    put(TCA_STATS_BASIC, &basic, sizeof basic);
    put64(TCA_STATS_PKT64, 1ULL << 32 | 7);
    put(TCA_STATS_QUEUE, &queue, sizeof queue);
    return statistics;
}

static void send(struct rtattr *statistics)
{
    close_nest(statistics);
    fwrite(message, header->nlmsg_len, 1, stdout);
}

static void finish(struct rtattr *options) { send(counters(options)); }

static void finish_with(struct rtattr *options, const void *extended, int length)
{
    struct rtattr *statistics = counters(options);
    put(TCA_STATS_APP, extended, length);
    send(statistics);
}

static void fq_codel(int interface, __u32 parent, __u32 limit)
{
    struct rtattr *options = qdisc(interface, parent, "fq_codel");
    put32(TCA_FQ_CODEL_TARGET, 5000);
    put32(TCA_FQ_CODEL_LIMIT, limit);
    put32(TCA_FQ_CODEL_INTERVAL, 100000);
    put32(TCA_FQ_CODEL_MEMORY_LIMIT, 32 << 20);
    struct tc_fq_codel_xstats extended = {.qdisc_stats = {.ecn_mark = 11, .new_flows_len = 1, .old_flows_len = 2}};
    finish_with(options, &extended, sizeof extended);
}

static struct rtattr *cake_options(struct rtattr *options, __u64 rate, int is_dsl)
{
    put64(TCA_CAKE_BASE_RATE64, rate);
    put32(TCA_CAKE_RTT, 100000);
    put32(TCA_CAKE_TARGET, 5000);
    put32(TCA_CAKE_MEMORY, 0);
    put32(TCA_CAKE_OVERHEAD, is_dsl ? 40 : 0);
    put32(TCA_CAKE_ATM, is_dsl ? CAKE_ATM_ATM : CAKE_ATM_NONE);
    put32(TCA_CAKE_MPU, is_dsl ? 64 : 0);
    if (!is_dsl)
        put32(TCA_CAKE_RAW, 0);
    return options;
}

static void cake(int interface, __u32 parent, __u64 rate, int is_dsl, __u32 link_header)
{
    struct rtattr *statistics = counters(cake_options(qdisc(interface, parent, "cake"), rate, is_dsl));
    struct rtattr *extended = put(TCA_STATS_APP, "", 0);
    put32(TCA_CAKE_STATS_MEMORY_LIMIT, 4 << 20);
    put32(TCA_CAKE_STATS_AVG_NETOFF, link_header);
    struct rtattr *tins = put(TCA_CAKE_STATS_TIN_STATS, "", 0);
    for (int number = 1; number <= 2; number++) {
        struct rtattr *tin = put(number, "", 0);
        put32(TCA_CAKE_TIN_STATS_ACKS_DROPPED_PACKETS, number);
        put32(TCA_CAKE_TIN_STATS_ECN_MARKED_PACKETS, 10 * number);
        put32(TCA_CAKE_TIN_STATS_AVG_DELAY_US, 100 * number);
        put32(TCA_CAKE_TIN_STATS_PEAK_DELAY_US, 1000 * number);
        put32(TCA_CAKE_TIN_STATS_SPARSE_FLOWS, number);
        put32(TCA_CAKE_TIN_STATS_BULK_FLOWS, 2 * number);
        put32(TCA_CAKE_TIN_STATS_UNRESPONSIVE_FLOWS, 3 * number);
        close_nest(tin);
    }
    close_nest(tins);
    close_nest(extended);
    send(statistics);
}

int main(void)
{
    struct rtattr *options;
    cake(1, TC_H_ROOT, 2500000, 1, 14);
    cake(2, TC_H_ROOT, 0, 0, 14);
    fq_codel(3, TC_H_ROOT, 10240);

    finish(qdisc(4, TC_H_ROOT, "mq"));
    fq_codel(4, 1, 10240);
    fq_codel(4, 2, 100);

    finish(qdisc(5, TC_H_ROOT, "mq"));
    cake(5, 1, 5000000000, 0, 14);
    cake(5, 2, 5000000000, 0, 14);

    options = qdisc(6, TC_H_ROOT, "fq");
    put32(TCA_FQ_PLIMIT, 10000);
    put32(TCA_FQ_FLOW_PLIMIT, 100);
    finish(options);

    options = qdisc(7, TC_H_ROOT, "fq_pie");
    put32(TCA_FQ_PIE_LIMIT, 10240);
    put32(TCA_FQ_PIE_TARGET, 15000);
    struct tc_fq_pie_xstats of_fq_pie = {.ecn_mark = 12, .new_flows_len = 3, .old_flows_len = 4};
    finish_with(options, &of_fq_pie, sizeof of_fq_pie);

    options = qdisc(8, TC_H_ROOT, "pie");
    put32(TCA_PIE_TARGET, 15000);
    put32(TCA_PIE_LIMIT, 1000);
    finish_with(options, &(struct tc_pie_xstats){.ecn_mark = 13, .delay = 500}, sizeof(struct tc_pie_xstats));

    finish(qdisc(9, TC_H_ROOT, "hfsc"));

    // Each instance repeats the rate that they all share.
    finish(cake_options(qdisc(10, TC_H_ROOT, "cake_mq"), 2500000, 1));
    cake(10, 1, 2500000, 1, 18);
    cake(10, 2, 2500000, 1, 18);

    cake(11, TC_H_ROOT, 2500000, 1, 0);

    options = qdisc(12, TC_H_ROOT, "codel");
    put32(TCA_CODEL_TARGET, 5000);
    finish_with(options, &(struct tc_codel_xstats){.ecn_mark = 14, .ldelay = 600}, sizeof(struct tc_codel_xstats));
    return 0;
}
