// Three workers take jobs from a queue. Whenever one is killed, and wherever, every job still has
// exactly one result. A job that kills whoever takes it is given up after three attempts.
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <iostream>
#include <map>
#include <xmp/xmp.hpp>

constexpr int job_count = 20;

struct Result {
    int job;
    int square;  // -1 if it was given up
};

int run(int job) {
    if (job == 7) {
        raise(SIGKILL);
    }
    return job * job;
}

void start_worker(const xmp::queue<int>& jobs, const xmp::queue<Result>& results) {
    if (fork() == 0) {
        while (auto job = jobs.take()) {
            results.send({*job, job.attempts() <= 3 ? run(*job) : -1});
            job.done();  // until now, a kill or an exception passes the job on
        }
        _exit(0);
    }
}

int main() {
    xmp::segment::options options;
    options.flags = XMP_SEGMENT_TEMPORARY;
    xmp::segment segment("worker-pool-" + std::to_string(getpid()), options);
    const xmp::queue<int> jobs(segment, "jobs", job_count);
    const xmp::queue<Result> results(segment, "results", 4);
    for (int job = 0; job < job_count; ++job) {
        jobs.send(job);
    }
    jobs.close();  // workers end once every job is done

    for (int worker = 0; worker < 3; ++worker) {
        start_worker(jobs, results);
    }
    std::map<int, int> squares;
    for (int workers = 3; workers > 0 || results.info().queued != 0;) {
        if (const auto result = results.receive_for(std::chrono::milliseconds(10))) {
            // A worker that dies just after its send has the job done again, so keep the first.
            squares.emplace(result->job, result->square);
        }
        for (int status = 0; waitpid(-1, &status, WNOHANG) > 0;) {
            if (status == 0) {
                --workers;
            } else {
                start_worker(jobs, results);
            }
        }
    }
    for (const auto& [job, square] : squares) {
        std::cout << (square < 0 ? "failed" : std::to_string(square))
                  << (job + 1 < job_count ? ' ' : '\n');
    }
}
