// A program's result, described once and printed as text or as JSON.
#pragma once

#include <cstdint>
#include <string>
#include <variant>
#include <vector>

namespace program {

struct Field {
    std::string name;
    std::variant<std::nullptr_t, bool, int64_t, uint64_t, double, std::string> value;
};

using Row = std::vector<Field>;

// All its rows have the same names.
struct Table {
    std::string name;
    std::vector<Row> rows;
};

struct Report {
    Row fields;
    std::vector<Table> tables;

    // To standard output. Text leaves out null fields and empty tables.
    void print(bool as_json) const;
};

}  // namespace program
