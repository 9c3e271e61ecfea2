/* liquid-dsp's flexframe behind two calls, so that benchmarks/modem.py can give both modems one channel. */
#include <complex.h>
#include <string.h>

#include <liquid/liquid.h>

enum { PAYLOAD_BYTES = 64, HEADER_BYTES = 14 };

/* Writes one QPSK frame whose payload begins with `id`; returns its length in samples. */
int peer_burst(int id, int coded, const unsigned char *filler, float complex *samples)
{
    flexframegenprops_s properties;
    flexframegenprops_init_default(&properties);
    properties.mod_scheme = LIQUID_MODEM_QPSK;
    properties.check = LIQUID_CRC_32;
    properties.fec0 = coded ? LIQUID_FEC_GOLAY2412 : LIQUID_FEC_NONE;
    properties.fec1 = LIQUID_FEC_NONE;
    unsigned char payload[PAYLOAD_BYTES];
    memcpy(payload, filler, sizeof payload);
    memcpy(payload, &id, sizeof id);
    flexframegen generator = flexframegen_create(&properties);
    flexframegen_assemble(generator, filler + PAYLOAD_BYTES - HEADER_BYTES, payload, sizeof payload);
    int length = flexframegen_getframelen(generator);
    flexframegen_write_samples(generator, samples, length);
    flexframegen_destroy(generator);
    return length;
}

struct found {
    int *ids;
    int count, capacity;
};

static int on_frame(unsigned char *header, int header_valid, unsigned char *payload, unsigned int length,
                    int payload_valid, framesyncstats_s stats, void *context)
{
    struct found *found = context;
    if (header_valid && payload_valid && length == PAYLOAD_BYTES && found->count < found->capacity)
        memcpy(&found->ids[found->count++], payload, sizeof(int));
    return 0;
}

/* Stores the id of each valid frame in the stream; returns how many there were. */
int peer_receive(float complex *samples, int length, int *ids, int capacity)
{
    struct found found = {ids, 0, capacity};
    flexframesync receiver = flexframesync_create(on_frame, &found);
    flexframesync_execute(receiver, samples, length);
    flexframesync_destroy(receiver);
    return found.count;
}
