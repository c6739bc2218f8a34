#include "blame.hpp"

#include "linux/system/error.hpp"

namespace xmp::check {

Place Blame::site_of(const Stack& stack) {
    Place& site = sites_[stack];
    if (site == 0) {
        const std::string frames = portable(stack);
        const uint64_t key = std::hash<std::string>()(frames);
        site = shadow_.find(Shadow::Table::sites, key);
        if (site == 0) {
            site = shadow_.add(Shadow::Table::sites, key, frames.size() + 1, frames.c_str());
        }
    }
    return site;
}

void Blame::report(Mistake mistake, size_t offset, std::initializer_list<Party> parties) {
    std::vector<Party> known(parties);
    std::erase_if(known, [](const Party& party) { return party.origin.site == 0; });
    if (known.size() < 2 ||
        !reported_.emplace(mistake, known[0].origin.site, known[1].origin.site).second) {
        return;
    }
    Report text{mistake, [&] { return describe(offset); }, {}, order_.holds_mutex()};
    for (const auto& [what, origin] : known) {
        std::vector<std::string>& lines = lines_[origin.site];
        if (lines.empty()) {
            lines = source_lines(&shadow_.at<char>(origin.site));
        }
        text.events.push_back({what, origin.core, order_.pid(origin.cache), lines});
    }
    print(text);
}

std::string Blame::describe(size_t offset) const {
    if (segment_ == nullptr) {
        return own_place(offset);
    }
    std::string data = "offset " + std::to_string(offset);
    if (auto named = names_.upper_bound(offset); named != names_.begin()) {
        const auto& [start, object] = *--named;
        if (offset - start < os::round_up(object.size, line_size)) {
            data = os::in_quotes(object.name) + " at offset " + std::to_string(offset - start);
        }
    }
    return data + " in segment " + os::in_quotes(segment_->file.name());
}

}  // namespace xmp::check
