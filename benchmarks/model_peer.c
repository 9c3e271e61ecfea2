/* MTOA-L on a collision channel as a plain C loop, with the same random generator as the model radio.
   Usage: model_peer NODES SLOTS NULL_ACTIONS. Prints slots a CPU second, and the throughput. */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

typedef struct { uint64_t state; double value; long delivered, attempts; } Node;

static inline double uniform(Node *node) {
    uint64_t z = node->state += 0x9E3779B97F4A7C15u;
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9u;
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBu;
    return (int64_t)((z ^ (z >> 31)) >> 11) * 0x1p-53;
}

int main(int argc, char **argv) {
    if (argc != 4) return 2;
    long count = atol(argv[1]), slots = atol(argv[2]), delivered = 0;
    double tie_chance = 1.0 / (atol(argv[3]) + 1);
    Node *nodes = calloc(count, sizeof *nodes);
    long *senders = calloc(count, sizeof *senders);
    for (long i = 0; i < count; i++) nodes[i].state = 0xD1342543DE82EF95u * (i + 1);

    clock_t started = clock();
    for (long slot = 0; slot < slots; slot++) {
        long sending = 0;
        for (long i = 0; i < count; i++)
            if (nodes[i].value > 0 || uniform(&nodes[i]) < tie_chance) senders[sending++] = i;
        for (long k = 0; k < sending; k++) {
            Node *node = &nodes[senders[k]];
            node->attempts++;
            node->delivered += sending == 1;
            node->value += 0.9 * ((sending == 1) - node->value);
            if (node->value <= 0.05) node->value = 0;
        }
    }
    double seconds = (double)(clock() - started) / CLOCKS_PER_SEC;
    for (long i = 0; i < count; i++) delivered += nodes[i].delivered;
    printf("%f %f\n", slots / seconds, (double)delivered / slots);
    return 0;
}
