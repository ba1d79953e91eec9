#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "nearfs/base/clock.h"
#include "nearfs/base/result.h"

namespace CLI {  // NOLINT(readability-identifier-naming): the library's name.
class App;
}  // namespace CLI

namespace nearfs::cli {

// Checks the text of an argument and stores its value. A failure makes the call a wrong one.
using Reader = std::function<Status(std::string_view text)>;

// Readers. The target must outlive the parse; Command::Runs gives such a place.
Reader Text(std::string& target);
Reader Number(int& target, int least, int most);
Reader Number(uint64_t& target, uint64_t least, uint64_t most);
Reader Size(uint64_t& target_bytes, uint64_t least_bytes);
Reader Time(Duration& target, Duration least, Duration most);

template <typename Target, typename T>
Reader Parsed(Target& target, Result<T> (*parse)(std::string_view)) {
  return [&target, parse](std::string_view text) -> Status {
    NEARFS_ASSIGN(target, parse(text));
    return {};
  };
}

// An argument that can also be given by name: in a config file, or among the mount options.
struct Setting {
  enum class Kind : uint8_t { kPlain, kPath, kList, kSwitch };

  Kind kind = Kind::kPlain;
  Reader read;  // A list comes with commas, and a switch as "true" or "false".
};
using Settings = std::map<std::string, Setting, std::less<>>;

inline constexpr int kExitFailure = 1;
inline constexpr int kExitWrongCall = 2;

// Describes a command to the parser. This is all of CLI11 that the commands see, because its
// header takes longer to compile than any of them.
class Command {
 public:
  // Builds the tree of commands, runs the one that is called, and reports its failure in one line.
  // `words` are without the program's name. Returns the exit code.
  static int Main(std::vector<std::string> words, void (*describe)(Command nearfs));

  Command Add(const std::string& name, const std::string& help);

  // Sets what the command does. Returns the arguments that `run` will get, for the readers to fill.
  // `check` sees them first, all together, and its failure makes the call a wrong one.
  template <typename Given>
  Given& Runs(Status (*run)(const Given&), Status (*check)(const Given&) = nullptr) {
    const auto arguments = std::make_shared<Given>();
    SetAction([run, arguments] { return run(*arguments); },
              [check, arguments] { return check ? check(*arguments) : Status(); });
    return *arguments;
  }

  void Argument(const std::string& name, Reader read, const std::string& help);
  // One or more.
  void Arguments(const std::string& name, std::vector<std::string>& target,
                 const std::string& help);
  void OptionalArgument(const std::string& name, Reader read, const std::string& help);
  // `usage` is as in "--state DIR". An option that is repeated is read each time.
  void Option(const std::string& usage, Reader read, const std::string& help);
  void RequiredOption(const std::string& usage, Reader read, const std::string& help);
  void Flag(const std::string& name, bool& target, const std::string& help);
  // Whole command lines, for the end of the help.
  void Examples(const std::vector<std::string>& lines);

  // Declares --config, which takes the names of all options and flags. Call it before they are
  // declared: they are read in that order, and so override the file.
  void TakeConfigFile();
  // An argument that the file may give instead, as `key`. The command checks that one of them did.
  void ArgumentOrKey(const std::string& name, const std::string& key, Setting setting,
                     const std::string& help);
  // Complete once the command has been described.
  std::shared_ptr<const Settings> settings() const { return settings_; }

 private:
  using Action = std::function<Status()>;

  Command(CLI::App& app, Action& chosen) : app_(app), chosen_(chosen) {}
  void SetAction(Action action, Action check);

  CLI::App& app_;
  Action& chosen_;
  std::shared_ptr<Settings> settings_ = std::make_shared<Settings>();
};

}  // namespace nearfs::cli
