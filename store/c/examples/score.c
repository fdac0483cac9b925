/* Scores each line of standard input, in three ways, with the version that the store serves at that moment.
 *
 *     cc score.c -lgramstore -o score && ./score STORE <sentences.txt
 */

#include <gramstore.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define SPACES " \t\r\n"
#define MAX_LINE_BYTES 65536
#define POLL_MILLISECONDS 100

static void check(gramstore_status status) {
    if (status != GRAMSTORE_OK) {
        fprintf(stderr, "error: %s\n", gramstore_last_error());
        exit(EXIT_FAILURE);
    }
}

static void report(void *context, uint64_t version, const char *error) {
    (void)context;
    if (error == NULL) {
        fprintf(stderr, "now serving version %" PRIu64 "\n", version);
    } else {
        fprintf(stderr, "keeping the old version: %s\n", error);
    }
}

/* Scores a line word by word, as a decoder does. On return, `state` is the state after the last word. */
static double score_words(const gramstore_model *model, const char *line, uint32_t *state) {
    double total = 0;
    check(gramstore_begin_state(model, state));
    for (line += strspn(line, SPACES); *line != '\0'; line += strspn(line, SPACES)) {
        size_t len = strcspn(line, SPACES);
        uint32_t word;
        gramstore_score score;
        check(gramstore_word_id(model, line, len, &word));
        check(gramstore_advance(model, state, word, &score));
        total += score.logprob;
        line += len;
    }
    return total;
}

/* Scores a beam of two hypotheses: the sentence ends here, or an unknown word follows. */
static void score_endings(const gramstore_model *model, const gramstore_info *info, const uint32_t *state,
                          gramstore_score scores[2]) {
    uint32_t beam[2 * GRAMSTORE_LONGEST_STATE];
    uint32_t words[2] = {info->sentence_end, info->unknown};
    memcpy(beam, state, info->state_len * sizeof *state);
    memcpy(beam + info->state_len, state, info->state_len * sizeof *state);
    check(gramstore_advance_beam(model, beam, words, 2, scores));
}

static void answer(const gramstore_model *model, const char *line) {
    gramstore_info info;
    uint32_t state[GRAMSTORE_LONGEST_STATE];
    gramstore_score endings[2];
    double by_words, as_batch;

    check(gramstore_model_info(model, &info));
    by_words = score_words(model, line, state);
    score_endings(model, &info, state, endings);
    check(gramstore_score_batch(model, &line, NULL, 1, 0, &as_batch));
    printf("version %" PRIu64 ": %.6f by words, %.6f as a batch\n", info.version,
           by_words + endings[0].logprob, as_batch);
    fflush(stdout);
}

int main(int argc, char **argv) {
    static char line[MAX_LINE_BYTES];
    gramstore_store *store;

    if (argc != 2) {
        fprintf(stderr, "usage: %s STORE|MODEL <SENTENCES\n", argv[0]);
        return EXIT_FAILURE;
    }
    check(gramstore_store_open(argv[1], GRAMSTORE_PRELOAD, &store));
    check(gramstore_store_follow(store, POLL_MILLISECONDS, report, NULL));
    while (fgets(line, sizeof line, stdin) != NULL) {
        gramstore_model *model;
        if (strlen(line) == sizeof line - 1) {
            fprintf(stderr, "error: a line is too long\n");
            return EXIT_FAILURE;
        }
        check(gramstore_store_model(store, &model));
        answer(model, line);
        gramstore_model_close(model);
    }
    gramstore_store_close(store);
    return EXIT_SUCCESS;
}
