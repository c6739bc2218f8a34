#include "token.hpp"

#include <sstream>
#include <stdexcept>

namespace xmp::explorer {

Token Token::parse(const std::string& text) {
    const auto require = [&](bool holds) {
        if (!holds) {
            throw std::invalid_argument('"' + text +
                                        "\" is not a token; copy one whole from a report");
        }
    };
    Token token;
    std::istringstream in(text);
    std::getline(std::getline(in, token.scenario, ','), token.mutant, ',');
    char separator = 0;
    for (WordSet& words : token.schedule.loaded) {
        in >> std::hex >> words >> separator;
    }
    require(in && separator == ',');
    while (in.peek() != EOF) {
        unsigned core = 0;
        char kind = 0;
        unsigned which = 0;
        require(in >> std::dec >> core >> kind >> which && core >= 1 && core <= most_cores &&
                which <= UINT8_MAX && (in.eof() || in.get() == '.'));
        token.schedule.moves.push_back({static_cast<std::uint8_t>(core - 1), Move::Kind{kind},
                                        static_cast<std::uint8_t>(which)});
    }
    return token;
}

std::string Token::text() const {
    std::ostringstream out;
    out << scenario << ',' << mutant << std::hex;
    const char* separator = ",";
    for (const WordSet words : schedule.loaded) {
        out << std::exchange(separator, ".") << words;
    }
    out << ',' << std::dec;
    separator = "";
    for (const Move& move : schedule.moves) {
        out << std::exchange(separator, ".") << move.core + 1 << char{move.kind} << +move.which;
    }
    return out.str();
}

}  // namespace xmp::explorer
