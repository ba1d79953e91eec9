#include <absl/strings/str_join.h>

#include "cli/admin_client.h"
#include "cli/commands.h"
#include "cli/output.h"
#include "cli/units.h"
#include "nearfs/base/text.h"

namespace nearfs::cli {
namespace {

struct ListArguments {
  std::string state;
  std::string peer;
  bool json = false;
};

Status List(const ListArguments& arguments) {
  admin::Request request;
  request.mutable_list_xlds();
  NEARFS_ASSIGN(const admin::Response response, AskOrigin(arguments.state, request));
  report::XldList list;
  for (const auto& xld : response.xlds().xlds()) {
    if (arguments.peer.empty() || xld.peer() == arguments.peer) *list.add_xlds() = xld;
  }
  if (arguments.json) {
    Print(ToJson({&list}));
    return {};
  }

  std::vector<std::vector<std::string>> rows = {{"PEER", "SINCE", "WAITING", "PATH"}};
  for (const auto& xld : list.xlds()) {
    rows.push_back(
        {xld.peer(), FormatDate(xld.since_unix_seconds()),
         xld.waiting_peers().empty() ? "-" : absl::StrJoin(xld.waiting_peers(), ","),
         xld.path().empty() ? "(file " + std::to_string(xld.file()) + ")" : Printable(xld.path())});
  }
  PrintTable(rows);
  return {};
}

void AddList(Command& xld) {
  Command command = xld.Add("list", "Show who holds what, since when, and who waits");
  ListArguments& arguments = command.Runs(List);
  command.Option("--peer NAME", Text(arguments.peer), "Only what this site holds");
  AddStateOption(command, arguments.state);
  command.Flag("--json", arguments.json, "Print JSON");
}

}  // namespace

void AddXld(Command& nearfs) {
  Command xld = nearfs.Add("xld", "Look at the files that sites hold exclusively");
  AddList(xld);
}

}  // namespace nearfs::cli
