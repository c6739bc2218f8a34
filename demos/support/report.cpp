#include "report.hpp"

#include <algorithm>
#include <cmath>
#include <iostream>
#include <nlohmann/json.hpp>

namespace program {
namespace {

using Json = nlohmann::ordered_json;
using Cells = std::vector<std::string>;

Json json_of(const Field& field) {
    return std::visit([](const auto& value) { return Json(value); }, field.value);
}

Json json_of(const Row& row) {
    Json object = Json::object();
    for (const Field& field : row) {
        object[field.name] = json_of(field);
    }
    return object;
}

std::string label_of(const Field& field) {
    std::string label = field.name;
    std::replace(label.begin(), label.end(), '_', ' ');
    return label;
}

std::string text_of(const Field& field) {
    const Json value = json_of(field);
    if (value.is_boolean()) {
        return value.get<bool>() ? "yes" : "no";
    }
    if (value.is_number_float()) {
        return Json(std::round(value.get<double>() * 1000) / 1000).dump();
    }
    if (value.is_string()) {
        return value.get<std::string>();
    }
    return value.is_null() ? "-" : value.dump();
}

std::string in_columns(const std::vector<Cells>& lines) {
    std::vector<size_t> widths(lines.empty() ? 0 : lines.front().size());
    for (const Cells& line : lines) {
        for (size_t i = 0; i < widths.size(); ++i) {
            widths[i] = std::max(widths[i], line[i].size());
        }
    }
    std::string text;
    for (const Cells& line : lines) {
        for (size_t i = 0; i < widths.size(); ++i) {
            text += line[i];
            text += i + 1 < widths.size() ? std::string(widths[i] + 2 - line[i].size(), ' ') : "\n";
        }
    }
    return text;
}

Cells cells_of(const Row& row, std::string (*cell)(const Field&)) {
    Cells cells(row.size());
    std::transform(row.begin(), row.end(), cells.begin(), cell);
    return cells;
}

std::string as_text(const Report& report) {
    std::vector<Cells> lines;
    for (const Field& field : report.fields) {
        if (!std::holds_alternative<std::nullptr_t>(field.value)) {
            lines.push_back({label_of(field), text_of(field)});
        }
    }
    std::string text = in_columns(lines);
    for (const Table& table : report.tables) {
        if (table.rows.empty()) {
            continue;
        }
        lines = {cells_of(table.rows.front(), label_of)};
        for (const Row& row : table.rows) {
            lines.push_back(cells_of(row, text_of));
        }
        text += text.empty() ? "" : "\n";
        text += in_columns(lines);
    }
    return text;
}

std::string as_json_text(const Report& report) {
    Json object = json_of(report.fields);
    for (const Table& table : report.tables) {
        Json& rows = object[table.name] = Json::array();
        for (const Row& row : table.rows) {
            rows.push_back(json_of(row));
        }
    }
    return object.dump(-1, ' ', false, Json::error_handler_t::replace) + '\n';
}

}  // namespace

void Report::print(bool as_json) const {
    if (!(std::cout << (as_json ? as_json_text(*this) : as_text(*this)) << std::flush)) {
        throw std::runtime_error("cannot write to standard output");
    }
}

}  // namespace program
