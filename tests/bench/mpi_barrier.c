/* Open MPI's contender, which must be a program of its own. Given a number of seconds, it prints
 * the wall and CPU nanoseconds of a round. Start-up is not timed. */
#define _POSIX_C_SOURCE 200809L /* NOLINT(bugprone-reserved-identifier) */
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

static double time_rounds(long rounds) {
    const double start = MPI_Wtime();
    for (long i = 0; i < rounds; ++i) {
        MPI_Barrier(MPI_COMM_WORLD);
    }
    return MPI_Wtime() - start;
}

int main(int argc, char** argv) {
    MPI_Init(&argc, &argv);
    const double seconds = argc > 1 ? strtod(argv[1], NULL) : 1;
    int rank = 0;
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);

    /* Double the rounds until they fill the time. */
    long rounds = 8;
    double wall = 0;
    double own_cpu = 0;
    while (wall < seconds / 2) {
        rounds *= 2;
        const clock_t before = clock();
        wall = time_rounds(rounds);
        own_cpu = (double)(clock() - before) / CLOCKS_PER_SEC;
        MPI_Bcast(&wall, 1, MPI_DOUBLE, 0, MPI_COMM_WORLD);
    }
    double cpu = 0;
    MPI_Reduce(&own_cpu, &cpu, 1, MPI_DOUBLE, MPI_SUM, 0, MPI_COMM_WORLD);
    if (rank == 0) {
        printf("%f %f\n", wall * 1e9 / (double)rounds, cpu * 1e9 / (double)rounds);
    }
    return MPI_Finalize();
}
