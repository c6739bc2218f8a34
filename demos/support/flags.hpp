// The command line. It keeps CLI11, which is slow to compile, in one file.
#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

namespace CLI {
class App;
}

namespace program {

// Each call ties a flag to a variable, which keeps its value if the flag is not given.
class Flags {
public:
    explicit Flags(const std::string& description);

    void toggle(const std::string& name, bool& value, const std::string& help);
    void number(const std::string& name, uint64_t& value, uint64_t least, uint64_t most,
                const std::string& help);
    void seconds(const std::string& name, double& value, const std::string& help);
    void choice(const std::string& name, std::string& value, const std::vector<std::string>& words,
                const std::string& help);
    void argument(const std::string& name, std::string& value, const std::string& help);
    void optional_argument(const std::string& name, std::string& value, const std::string& help);

    // A program that has commands needs exactly one.
    Flags command(const std::string& name, const std::string& description);

    // Throws UsageError, or Finished after --help and --version.
    void parse(int argc, char** argv);

    bool given(const std::string& name) const;
    bool chosen() const;  // of a command

private:
    explicit Flags(std::shared_ptr<CLI::App> app) : app_(std::move(app)) {}

    std::shared_ptr<CLI::App> app_;
};

}  // namespace program
