#include "cli/command.h"

#include <algorithm>
#include <cstdio>
#include <utility>

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>

#include "nearfs/base/text.h"

namespace nearfs::cli {
namespace {

constexpr int kFailure = 1;
constexpr int kWrongCall = 2;

void Complain(std::string message) {
  std::ranges::replace(message, '\n', ' ');
  std::fprintf(stderr, "nearfs: %s\n", message.c_str());
}

CLI::Option* Declare(CLI::App& app, const std::string& usage, Reader read,
                     const std::string& help) {
  const size_t space = std::min(usage.find(' '), usage.size());
  const std::string name = usage.substr(0, space);
  const auto read_all = [name, read = std::move(read)](const CLI::results_t& texts) {
    for (const std::string& text : texts) {
      const Status valid = read(text);
      if (!valid) throw CLI::ValidationError(name, valid.error().Message());
    }
    return true;
  };
  CLI::Option* option = app.add_option(name, read_all, help);
  if (space < usage.size()) option->type_name(usage.substr(space + 1))->take_all();
  return option;
}

// "nearfs peer invite", or as much of that as the call got right.
std::string PathOfCall(const CLI::App& app) {
  const std::vector<const CLI::App*> called =
      app.get_subcommands([](const CLI::App* command) { return command->parsed(); });
  return app.get_name() + (called.empty() ? "" : " " + PathOfCall(*called.front()));
}

}  // namespace

int Command::Main(int argc, const char* const* argv, void (*describe)(Command)) {
  CLI::App app("Makes a directory on a far server behave like a local disk.", "nearfs");
  app.set_version_flag("--version", "nearfs " NEARFS_VERSION);
  app.get_formatter()->column_width(32);
  Action chosen;
  describe(Command(app, chosen));
  try {
    app.parse(argc, argv);
    if (!chosen) throw CLI::RequiredError("A command");
  } catch (const CLI::Success& help_or_version) {
    return app.exit(help_or_version);
  } catch (const CLI::ParseError& error) {
    // A reader's message is printable already; CLI11's own repeat the call as it was typed.
    const bool ours = dynamic_cast<const CLI::ValidationError*>(&error) != nullptr;
    Complain((ours ? error.what() : Printable(error.what())) + "; see `" + PathOfCall(app) +
             " --help`");
    return kWrongCall;
  }

  Status outcome = chosen();
  if (outcome && (std::fflush(stdout) != 0 || std::ferror(stdout) != 0)) {
    outcome = FailErrno("cannot write the output");
  }
  if (!outcome) Complain(outcome.error().Message());
  return outcome ? 0 : kFailure;
}

Command Command::Add(const std::string& name, const std::string& help) {
  app_.require_subcommand(0, 1);
  return {*app_.add_subcommand(name, help), chosen_};
}

void Command::SetAction(Action action, Action check) {
  app_.callback([&chosen = chosen_, action = std::move(action), check = std::move(check)] {
    if (const Status valid = check(); !valid) throw CLI::ValidationError(valid.error().Message());
    chosen = action;
  });
}

void Command::Argument(const std::string& name, Reader read, const std::string& help) {
  Declare(app_, name, std::move(read), help)->required();
}

void Command::Arguments(const std::string& name, std::vector<std::string>& target,
                        const std::string& help) {
  const Reader add = [&target](std::string_view text) { return Text(target.emplace_back())(text); };
  Declare(app_, name, add, help)->required()->expected(1, -1)->allow_extra_args();
}

void Command::OptionalArgument(const std::string& name, Reader read, const std::string& help) {
  Declare(app_, name, std::move(read), help);
}

void Command::Option(const std::string& usage, Reader read, const std::string& help) {
  Declare(app_, usage, std::move(read), help);
}

void Command::RequiredOption(const std::string& usage, Reader read, const std::string& help) {
  Declare(app_, usage, std::move(read), help)->required();
}

void Command::Flag(const std::string& name, bool& target, const std::string& help) {
  app_.add_flag(name, target, help);
}

}  // namespace nearfs::cli
