#include <algorithm>

#include <absl/strings/str_join.h>

#include "cli/admin_client.h"
#include "cli/commands.h"
#include "cli/confirm.h"
#include "cli/output.h"
#include "cli/places.h"
#include "cli/reports.h"
#include "cli/units.h"
#include "nearfs/base/text.h"

namespace nearfs::cli {
namespace {

struct ListXldsArguments {
  std::string state;
  std::string peer;
  bool json = false;
};

struct RevokeArguments {
  std::string state;
  std::string path;
  std::string peer;
  bool yes = false;
};

void PrintXlds(const report::XldList& list) {
  std::vector<std::vector<std::string>> rows = {{"PEER", "SINCE", "WAITING", "PATH"}};
  for (const auto& xld : list.xlds()) {
    rows.push_back(
        {xld.peer(), FormatDate(xld.since_unix_seconds()),
         xld.waiting_peers().empty() ? "-" : absl::StrJoin(xld.waiting_peers(), ","),
         xld.path().empty() ? "(file " + std::to_string(xld.file()) + ")" : Printable(xld.path())});
  }
  PrintTable(rows);
}

Status ListXlds(const ListXldsArguments& arguments) {
  admin::Request request;
  request.mutable_list_xlds()->set_peer(arguments.peer);
  NEARFS_ASSIGN(const admin::Response response, AskOrigin(arguments.state, request));
  const report::XldList& list = response.xlds();
  arguments.json ? Print(ToJson({&list})) : PrintXlds(list);
  return {};
}

void AddListXlds(Command& xld) {
  Command command = xld.Add("list", "Show who holds what, since when, and who waits");
  ListXldsArguments& arguments = command.Runs(ListXlds);
  command.Option("--peer NAME", Text(arguments.peer), "Only what this site holds");
  AddStateOption(command, arguments.state);
  command.Flag("--json", arguments.json, "Print JSON");
  command.Examples({"nearfs xld list --peer paris"});
}

Status CheckSelection(const RevokeArguments& arguments) {
  if (arguments.path.empty() != arguments.peer.empty()) return {};
  return Fail(EINVAL, "give either PATH or --peer NAME");
}

Result<report::XldList> AskToRevoke(const RevokeArguments& arguments, bool dry_run) {
  admin::Request request;
  admin::Request::Revoke& revoke = *request.mutable_revoke();
  revoke.set_dry_run(dry_run);
  if (!arguments.peer.empty()) {
    revoke.set_peer(arguments.peer);
  } else if (arguments.path == ".") {
    revoke.mutable_whole_export();
  } else {
    revoke.set_path(arguments.path);
  }
  NEARFS_ASSIGN(const admin::Response response, AskOrigin(arguments.state, request));
  return response.xlds();
}

Status Revoke(const RevokeArguments& arguments) {
  NEARFS_ASSIGN(const report::XldList at_risk, AskToRevoke(arguments, /*dry_run=*/true));
  if (at_risk.xlds().empty()) {
    Print("No XLD matches, so there is nothing to revoke.");
    return {};
  }
  NEARFS_ASSIGN(const admin::Response status, AskOrigin(arguments.state, StatusRequest()));
  PrintXlds(at_risk);
  Print("");
  PrintLastBacklogs(status.origin_status(), at_risk);
  Print(
      "At risk: changes to these files that only their holder has. Other sites will go on\n"
      "from the origin's older copy. When the holder is back, its changes are applied if nobody\n"
      "has touched the file since, and are otherwise kept there for `nearfs salvage`.");
  if (!arguments.yes && !Confirm("Revoke " + Count(at_risk.xlds_size(), "XLD") + "?")) {
    return Fail(ECANCELED, "nothing was revoked; answer yes, or add --yes");
  }
  NEARFS_ASSIGN(const report::XldList revoked, AskToRevoke(arguments, /*dry_run=*/false));
  Print("Revoked " + Count(revoked.xlds_size(), "XLD") + ".");
  // A site that is connected may have taken or returned some while the question stood.
  if (!revoked.xlds().empty() &&
      !std::ranges::equal(at_risk.xlds(), revoked.xlds(), {}, &report::XldList::Xld::file,
                          &report::XldList::Xld::file)) {
    PrintXlds(revoked);
  }
  return {};
}

void AddRevoke(Command& xld) {
  Command command = xld.Add("revoke", "Take XLDs from a site that cannot give them back");
  RevokeArguments& arguments = command.Runs(Revoke, CheckSelection);
  command.OptionalArgument("PATH", Parsed(arguments.path, ParseExportPath),
                           "A file, or all below a directory; relative to the export");
  command.Option("--peer NAME", Text(arguments.peer), "All that this site holds");
  command.Flag("--yes", arguments.yes, "Do not ask");
  command.Examples({"nearfs xld revoke reports/q3.ods", "nearfs xld revoke --peer paris --yes"});
  AddStateOption(command, arguments.state);
}

}  // namespace

void AddXld(Command& nearfs) {
  Command xld = nearfs.Add("xld", "Show or take back the files that sites hold exclusively");
  AddListXlds(xld);
  AddRevoke(xld);
  xld.Examples({"nearfs xld list", "nearfs xld revoke reports/q3.ods"});
}

}  // namespace nearfs::cli
