/* Jobs on several threads. The threads live for one call, so an engine survives a fork and needs no closing.
 */
#include <pthread.h>
#include <stdatomic.h>

#include "jobs.h"

/* Starting a thread takes about as long as a tenth of so many products. */
#define PRODUCTS_PER_THREAD 2e7

typedef struct {
    const Settings *settings;
    Job *jobs;
    size_t count, threads;
    Workspace *workspaces;
    atomic_size_t next_job, next_workspace;
    atomic_bool failed;
} Round;

/* A thread takes jobs in a row, since each fetches the samples of the next, and ever fewer at a time. */
static void *work(void *argument) {
    Round *round = argument;
    Workspace *workspace = &round->workspaces[round->next_workspace++];
    for (size_t next; (next = round->next_job) < round->count;) {
        size_t stop = next + divide_up(round->count - next, 4 * round->threads);
        if (!atomic_compare_exchange_weak(&round->next_job, &next, stop)) continue;
        for (; next < stop; next++)
            if (!run_job(round->settings, &round->jobs[next], workspace)) round->failed = true;
    }
    return NULL;
}

bool run_jobs(const Settings *settings, Job *jobs, size_t count, Workspace *workspaces, size_t threads) {
    if (count == 1) return run_job(settings, jobs, workspaces);
    double products = 0;
    for (size_t job = 0; job < count; job++)
        products += (double)jobs[job].count * jobs[job].length * settings->lags;

    Round round = {
        .settings = settings, .jobs = jobs, .count = count, .threads = threads, .workspaces = workspaces};
    pthread_t others[MAX_THREADS];
    size_t started = 0;
    /* If the system refuses a thread, those that run do its share. */
    while (started + 1 < smaller(threads, count) && (started + 1) * PRODUCTS_PER_THREAD < products &&
           !pthread_create(&others[started], NULL, work, &round))
        started++;
    work(&round);
    while (started) pthread_join(others[--started], NULL);
    return !round.failed;
}
