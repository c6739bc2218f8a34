// The C++ side of test_cpp.py. Usage: python_peer SEGMENT work|die|meet
#include <csignal>
#include <mutex>

#include <xmp/xmp.hpp>

int main(int count, char** words) {
    if (count != 3) {
        return 2;
    }
    const std::string role = words[2];
    xmp::segment segment(words[1]);
    xmp::mutex& lock = segment.mutex("lock");
    long& total = segment.data<long>("total");
    if (role == "meet") {
        xmp::barrier(segment, "barrier", 2).arrive_and_wait();
        const std::scoped_lock held(lock);
        total = 1;
        segment.condition("changed").notify_all();
        return 0;
    }
    const xmp::byte_queue questions(segment, "questions");
    const xmp::byte_queue answers(segment, "answers");
    xmp::map<std::string, std::string> table(segment, "table", 1 << 18);
    while (auto question = questions.take()) {
        const std::scoped_lock held(lock);
        if (role == "die") {
            raise(SIGKILL);
        }
        ++total;
        const std::string key(*question);
        table.put(key + " twice", *table.get(key) + *table.get(key));
        answers.send(key);
        question.done();
    }
}
