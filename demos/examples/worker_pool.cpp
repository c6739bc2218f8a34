// Three workers take jobs from a queue. One is killed in the middle of a job, and no job is lost.
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <iostream>
#include <xmp/xmp.hpp>

constexpr int job_count = 20;
constexpr int stop = -1;

struct Result {
    int job;
    bool redone;
};

void work(const xmp::queue<int>& jobs, const xmp::queue<Result>& results) {
    for (;;) {
        const auto job = jobs.claim();  // it stays in the queue until `job` is destroyed
        if (*job == stop) {
            return;
        }
        if (*job == 7 && !job.redelivered()) {
            raise(SIGKILL);
        }
        results.send({*job, job.redelivered()});
    }
}

int main() {
    xmp::segment::options options;
    options.flags = XMP_SEGMENT_TEMPORARY;
    xmp::segment segment("worker-pool-" + std::to_string(getpid()), options);
    const xmp::queue<int> jobs(segment, "jobs", 4);
    const xmp::queue<Result> results(segment, "results", job_count);

    for (int worker = 0; worker < 3; ++worker) {
        if (fork() == 0) {
            work(jobs, results);
            return 0;
        }
    }
    for (int job = 0; job < job_count; ++job) {
        jobs.send(job);
    }
    for (int done = 0; done < job_count; ++done) {
        if (const Result result = results.receive(); result.redone) {
            std::cout << "job " << result.job << " was taken over from a dead worker\n";
        }
    }
    for (int worker = 0; worker < 3; ++worker) {
        jobs.send(stop);
    }
    while (wait(nullptr) > 0) {
    }
    std::cout << "all " << job_count << " jobs are done\n";
}
