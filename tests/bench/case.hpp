// A benchmark case: contenders that are measured in turn, and the rows of the table that they fill.
#pragma once

#include <functional>
#include <string>
#include <vector>

namespace bench {

struct Figure {
    double value;
    double cpu = 0;  // CPU time of all processes, in the same unit; 0 if it means nothing here
};

struct Contender {
    std::string name;
    std::function<std::vector<Figure>(double seconds)> measure;  // one figure for each row
};

// The first contender must be `ratio` times as good as the best of `peers`; with no peers, its
// figure must be on the right side of `ratio` itself.
struct Target {
    std::vector<std::string> peers;
    double ratio;
};

struct Row {
    std::string title;
    std::string unit;
    std::vector<Target> targets;
    bool higher_is_better = false;
};

struct Case {
    std::string table;
    std::vector<Row> rows;
    std::vector<Contender> contenders;
    bool once = false;  // too long to repeat
    int slices = 1;     // the contenders take turns this often within each run
};

// One process needs no time to settle. So its runs are cut into slices, and a change in the host's
// speed then falls on all the contenders alike.
inline Case sliced_if(bool alone, Case one) {
    one.slices = alone ? 20 : 1;
    return one;
}

void add_mutex_cases(std::vector<Case>& cases);
void add_barrier_cases(std::vector<Case>& cases);
void add_rwlock_cases(std::vector<Case>& cases);
void add_semaphore_cases(std::vector<Case>& cases);
void add_queue_cases(std::vector<Case>& cases);
void add_pipeline_cases(std::vector<Case>& cases);
void add_map_cases(std::vector<Case>& cases);
void add_call_cases(std::vector<Case>& cases);
void add_waiting_cases(std::vector<Case>& cases);
void add_scale_cases(std::vector<Case>& cases);

}  // namespace bench
