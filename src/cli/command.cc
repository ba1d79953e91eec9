#include "cli/command.h"

#include <algorithm>
#include <cstdio>
#include <utility>

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>

#include "cli/config_file.h"
#include "cli/output.h"
#include "cli/spelling.h"
#include "nearfs/base/text.h"
#include "nearfs/model/dialect.h"

namespace nearfs::cli {
namespace {

void Complain(std::string message) {
  std::ranges::replace(message, '\n', ' ');
  Remark(message);
}

CLI::Option* Declare(CLI::App& app, const std::string& usage, Reader read,
                     const std::string& help) {
  const size_t space = std::min(usage.find(' '), usage.size());
  const std::string name = usage.substr(0, space);
  const auto read_all = [name = name.substr(0, name.find(',')),
                         read = std::move(read)](const CLI::results_t& texts) {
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

// The innermost command that the call got right.
const CLI::App& Called(const CLI::App& app) {
  const std::vector<const CLI::App*> called =
      app.get_subcommands([](const CLI::App* command) { return command->parsed(); });
  return called.empty() ? app : Called(*called.front());
}

std::string FullName(const CLI::App& app) {
  return (app.get_parent() != nullptr ? FullName(*app.get_parent()) + " " : "") + app.get_name();
}

std::string HintForStray(const CLI::App& app) {
  std::vector<std::string> words;
  for (const CLI::App* command : app.get_subcommands({})) words.push_back(command->get_name());
  for (const CLI::Option* option : app.get_options()) {
    for (const std::string& name : option->get_lnames()) words.push_back("--" + name);
  }
  const std::vector<std::string> strays = app.remaining();
  return strays.empty() ? "" : DidYouMean(strays.front(), words);
}

std::string Explain(const CLI::App& app, const CLI::ParseError& error) {
  // A reader's message is printable already; CLI11's own repeat the call as it was typed.
  const bool ours = dynamic_cast<const CLI::ValidationError*>(&error) != nullptr;
  const CLI::App& called = Called(app);
  return (ours ? error.what() : Printable(error.what()) + HintForStray(called)) + "; see `" +
         FullName(called) + " --help`";
}

Setting::Kind KindOfValue(std::string_view placeholder) {
  if (placeholder == "DIR" || placeholder == "FILE") return Setting::Kind::kPath;
  return placeholder == "OPTIONS" ? Setting::Kind::kList : Setting::Kind::kPlain;
}

}  // namespace

int Command::Main(std::vector<std::string> words, void (*describe)(Command)) {
  CLI::App app("Makes a directory on a far server behave like a local disk.", "nearfs");
  app.set_version_flag("--version", "nearfs " + std::string(Release()), "Print the version");
  app.set_help_flag("-h,--help", "Print this help");
  app.get_formatter()->column_width(32);
  Action chosen;
  describe(Command(app, chosen));
  try {
    std::ranges::reverse(words);
    app.parse(words);
    if (!chosen) throw CLI::RequiredError("A command");
  } catch (const CLI::Success& help_or_version) {
    return app.exit(help_or_version);
  } catch (const CLI::ParseError& error) {
    Complain(Explain(app, error));
    return kExitWrongCall;
  }

  Status outcome = chosen();
  if (outcome && (std::fflush(stdout) != 0 || std::ferror(stdout) != 0)) {
    outcome = FailErrno("cannot write the output");
  }
  if (!outcome) Complain(outcome.error().Message());
  return outcome ? 0 : kExitFailure;
}

Command Command::Add(const std::string& name, const std::string& help) {
  app_.require_subcommand(0, 1);
  return {*app_.add_subcommand(name, help)->footer(std::string()), chosen_};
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
  const size_t space = usage.find(' ');
  const size_t key = usage.find("--") + 2;
  (*settings_)[usage.substr(key, space - key)] = {.kind = KindOfValue(usage.substr(space + 1)),
                                                  .read = read};
  Declare(app_, usage, std::move(read), help);
}

void Command::RequiredOption(const std::string& usage, Reader read, const std::string& help) {
  Declare(app_, usage, std::move(read), help)->required();
}

void Command::Flag(const std::string& name, bool& target, const std::string& help) {
  const Reader read = [&target](std::string_view text) -> Status {
    if (text != "true" && text != "false") return Fail(EINVAL, "must be true or false");
    target = text == "true";
    return {};
  };
  (*settings_)[name.substr(2)] = {.kind = Setting::Kind::kSwitch, .read = read};
  app_.add_flag(name, target, help);
}

void Command::Examples(const std::vector<std::string>& lines) {
  std::string footer = "Examples:";
  for (const std::string& line : lines) footer += "\n  " + line;
  app_.footer(footer);
}

void Command::TakeConfigFile() {
  const Reader read = [settings = settings_](std::string_view path) {
    return ReadConfigFile(path, *settings);
  };
  Declare(app_, "--config FILE", read, "TOML, with the names of these flags, which override it");
}

void Command::ArgumentOrKey(const std::string& name, const std::string& key, Setting setting,
                            const std::string& help) {
  Declare(app_, name, setting.read, help + " (`" + key + "` in a config file)");
  (*settings_)[key] = std::move(setting);
}

}  // namespace nearfs::cli
