#include "cli/admin_client.h"
#include "cli/commands.h"
#include "cli/output.h"
#include "cli/units.h"
#include "nearfs/origin/peers.h"

namespace nearfs::cli {
namespace {

struct InviteArguments {
  std::string state;
  std::string name;
  Duration expires = std::chrono::days(2);
};

struct ListPeersArguments {
  std::string state;
  bool json = false;
};

Result<std::string> ParseName(std::string_view text) {
  NEARFS_TRY(origin::Peers::CheckName(text));
  return std::string(text);
}

Status Invite(const InviteArguments& arguments) {
  admin::Request request;
  request.mutable_invite()->set_name(arguments.name);
  request.mutable_invite()->set_valid_ms(arguments.expires / std::chrono::milliseconds(1));
  NEARFS_ASSIGN(const admin::Response response, AskOrigin(arguments.state, request));
  Print(response.token());
  return {};
}

Status ListPeers(const ListPeersArguments& arguments) {
  admin::Request request;
  request.mutable_list_peers();
  NEARFS_ASSIGN(const admin::Response response, AskOrigin(arguments.state, request));
  if (arguments.json) {
    Print(ToJson({&response.peers()}));
    return {};
  }

  std::vector<std::vector<std::string>> rows = {{"NAME", "ID", "JOINED", "STATE"}};
  for (const auto& peer : response.peers().peers()) {
    rows.push_back({peer.name(), std::to_string(peer.id()), FormatDate(peer.joined_unix_seconds()),
                    peer.connected() ? "connected" : "not connected"});
  }
  for (const auto& invitation : response.peers().invitations()) {
    rows.push_back({invitation.name(), "-", "-",
                    "invited until " + FormatDate(invitation.expires_unix_seconds())});
  }
  PrintTable(rows);
  return {};
}

void AddInvite(Command& peer) {
  Command command = peer.Add("invite", "Print a token with which one cache folder can join");
  InviteArguments& arguments = command.Runs(Invite);
  command.Argument("NAME", Parsed(arguments.name, ParseName), "What reports will call the site");
  command.Option("--expires TIME",
                 Time(arguments.expires, std::chrono::seconds(1), std::chrono::days(365)),
                 "How long the token can be used [2d]");
  AddStateOption(command, arguments.state);
}

void AddListPeers(Command& peer) {
  Command command = peer.Add("list", "Show who has joined, and who is invited");
  ListPeersArguments& arguments = command.Runs(ListPeers);
  AddStateOption(command, arguments.state);
  command.Flag("--json", arguments.json, "Print JSON");
}

}  // namespace

void AddPeer(Command& nearfs) {
  Command peer = nearfs.Add("peer", "Invite and list the sites of an origin");
  AddInvite(peer);
  AddListPeers(peer);
}

}  // namespace nearfs::cli
