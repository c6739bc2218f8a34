#include "flags.hpp"

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <charconv>

#include <xmp/config.h>

#include "program.hpp"

namespace program {
namespace {

// Stricter than CLI11, which reads 010 as 8 and lets -3 wrap round.
template <class Number>
bool read_number(const std::string& text, Number& value, Number least, Number most) {
    const char* end = text.data() + text.size();
    const auto [stop, error] = std::from_chars(text.data(), end, value);
    return error == std::errc() && stop == end && value >= least && value <= most;
}

template <class Number>
CLI::Option* add_number(CLI::App& app, const std::string& name, Number& value, Number least,
                        Number most, const std::string& wanted, const std::string& help) {
    const auto read = [=, &value](const std::string& text) {
        if (!read_number(text, value, least, most)) {
            throw UsageError(name + " needs " + wanted + ", not \"" + text + '"');
        }
    };
    // NOLINTNEXTLINE(clang-analyzer-cplusplus.NewDeleteLeaks): the option owns the copy
    return app.add_option_function<std::string>(name, read, help);
}

}  // namespace

Flags::Flags(const std::string& description) : app_(std::make_shared<CLI::App>(description)) {
    app_->set_version_flag("--version", "libxmp " + std::to_string(XMP_LIBRARY_VERSION_MAJOR) +
                                            '.' + std::to_string(XMP_LIBRARY_VERSION_MINOR) + '.' +
                                            std::to_string(XMP_LIBRARY_VERSION_PATCH));
}

void Flags::toggle(const std::string& name, bool& value, const std::string& help) {
    app_->add_flag(name, value, help);
}

void Flags::number(const std::string& name, uint64_t& value, uint64_t least, uint64_t most,
                   const std::string& help) {
    const std::string wanted =
        "a whole number from " + std::to_string(least) + " to " + std::to_string(most);
    add_number(*app_, name, value, least, most, wanted, help)
        ->type_name("N")
        ->default_str(value != 0 ? std::to_string(value) : "");
}

void Flags::seconds(const std::string& name, double& value, const std::string& help) {
    add_number(*app_, name, value, 0.001, 1e9, "a time from 0.001 to 1e9 seconds", help)
        ->type_name("S")
        ->default_str(std::to_string(static_cast<int>(value)));
}

void Flags::choice(const std::string& name, std::string& value,
                   const std::vector<std::string>& words, const std::string& help) {
    app_->add_option(name, value, help)->check(CLI::IsMember(words));
}

void Flags::argument(const std::string& name, std::string& value, const std::string& help) {
    app_->add_option(name, value, help)->required();
}

void Flags::optional_argument(const std::string& name, std::string& value,
                              const std::string& help) {
    app_->add_option(name, value, help);
}

Flags Flags::command(const std::string& name, const std::string& description) {
    app_->require_subcommand(1);
    return Flags(std::shared_ptr<CLI::App>(app_, app_->add_subcommand(name, description)));
}

void Flags::parse(int argc, char** argv) {
    try {
        app_->parse(argc, argv);
    } catch (const CLI::Success& request) {
        app_->exit(request);
        throw Finished{};
    } catch (const CLI::ParseError& error) {
        // CLI11 complains first of what is missing, though a mistyped word is the likelier cause.
        const std::vector<std::string> unknown = app_->remaining(/*recurse=*/true);
        throw UsageError(unknown.empty() ? error.what()
                                         : "unknown argument \"" + unknown.front() + '"');
    }
}

bool Flags::given(const std::string& name) const {
    return app_->count(name) != 0;
}

bool Flags::chosen() const {
    return app_->parsed();
}

}  // namespace program
