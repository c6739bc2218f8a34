#include "mutant.hpp"

#include <algorithm>
#include <fstream>
#include <stdexcept>
#include <string_view>
#include <tuple>

#include "trace.hpp"

namespace xmp::explorer {
namespace {

struct Mutation {
    std::string_view call;
    Op op;
    Op weakened;
};

constexpr Mutation mutations[] = {
    {".fence(", Op::fence, Op::skip},
    {".writeback(", Op::writeback, Op::skip},
    {".invalidate(", Op::invalidate, Op::skip},
    {".store_release(", Op::store_release, Op::store},
    {".knock(", Op::knock, Op::skip},
    {".wake_one(", Op::wake_one, Op::skip},
    {".wake_all(", Op::wake_all, Op::skip},
    {".has_left(", Op::has_left, Op::skip},
    {".check_in(", Op::check_in, Op::skip},
    {".check_out(", Op::check_out, Op::skip},
    {".any_died_since(", Op::any_died_since, Op::skip},
    {".sleep(state_,", Op::nap, Op::sleep},
    {".nap(", Op::nap, Op::sleep},
    {".sleep_listed(", Op::nap, Op::sleep},
    {".fence_after_cas(", Op::fence, Op::skip},
    {".writeback_before_cas(", Op::writeback, Op::skip},
    {".watch(", Op::watch, Op::alive},
};

// The helpers in lines.hpp, and what each does that can be mutated.
constexpr std::pair<std::string_view, Op> helpers[] = {
    {"load_fresh(", Op::invalidate},
    {"update(", Op::invalidate},
    {"invalidate(memory", Op::invalidate},
    {"write_back(", Op::writeback},
    {"write_back(", Op::fence},
};

const Mutation* mutation_of(Op op) {
    const auto* found = std::find_if(std::begin(mutations), std::end(mutations),
                                     [&](const Mutation& mutation) { return mutation.op == op; });
    return found == std::end(mutations) ? nullptr : found;
}

void add_calls(std::set<Mutant>& mutants, const Mutant& mutant, std::string_view code,
               std::string_view call) {
    for (auto at = code.find(call); at != std::string_view::npos; at = code.find(call, at + 1)) {
        if (!mutants.insert(mutant).second) {
            throw std::runtime_error(mutant.name() + " names two calls; give each its own line");
        }
    }
}

}  // namespace

std::string Mutant::name() const {
    return file + ':' + std::to_string(line) + ':' + name_of(op);
}

void Mutant::apply(Request& request) const {
    if (request.op == op && mutants_of(request).contains(*this)) {
        request.op = mutation_of(op)->weakened;
    }
}

bool Mutant::operator<(const Mutant& other) const {
    return std::tie(file, line, op) < std::tie(other.file, other.line, other.op);
}

std::set<Mutant> mutants_of(const Request& request) {
    std::set<Mutant> mutants;
    if (mutation_of(request.op) != nullptr) {
        for (const Site& site : {request.site, request.caller}) {
            const std::filesystem::path file = site.file;
            if (file.parent_path().filename() == "core") {
                mutants.insert({file.filename(), site.line, request.op});
            }
        }
    }
    return mutants;
}

std::set<Mutant> mutants_in(const std::filesystem::path& directory) {
    std::set<Mutant> mutants;
    for (const auto& entry : std::filesystem::directory_iterator(directory)) {
        const std::string file = entry.path().filename();
        std::ifstream source(entry.path());
        std::string text;
        for (int line = 1; std::getline(source, text); ++line) {
            const std::string code = text.substr(0, text.find("//"));
            for (const Mutation& mutation : mutations) {
                add_calls(mutants, {file, line, mutation.op}, code, mutation.call);
            }
            for (const auto& [call, op] : helpers) {
                if (file != "lines.hpp") {
                    add_calls(mutants, {file, line, op}, code, call);
                }
            }
        }
    }
    return mutants;
}

}  // namespace xmp::explorer
