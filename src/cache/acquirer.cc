#include "cache/acquirer.h"

#include <algorithm>
#include <utility>

#include "cache/authority.h"

namespace nearfs::cache {
namespace {

// Ids are never reused, but a file that was moved in the export may be moved back.
constexpr Duration kMissingFor = std::chrono::seconds(1);

constexpr size_t kMaxPassed = 64;

template <typename T>
Result<std::optional<T>> Parked(const Step& step) {
  if (!step) return Fail(step.error());
  return std::nullopt;
}

}  // namespace

Step Acquirer::AwaitData(Call& call, Node& node, bool with_content) {
  if (auto step = AwaitSettled(call, node, Level::kData, Lack::kDelegation)) return *step;
  wire::Request::Acquire acquire;
  acquire.set_level(wire::LEVEL_DATA);
  if (with_content) acquire.set_content_unless(node.stored ? Raw(node.content_version) : 0);
  Ask(node, &Asked::data, Lack::kDelegation, std::move(acquire));
  return context_.waiting.Park(call, node, Lack::kDelegation);
}

Step Acquirer::AwaitXld(Call& call, Node& node, bool insist) {
  if (auto step = AwaitSettled(call, node, Level::kExclusive, Lack::kXld)) return *step;
  wire::Request::Acquire acquire;
  acquire.set_level(wire::LEVEL_EXCLUSIVE);
  acquire.set_insist(insist);
  Ask(node, &Asked::xld, Lack::kXld, std::move(acquire));
  return context_.waiting.Park(call, node, Lack::kXld);
}

Result<std::optional<Stat>> Acquirer::Attributes(Call& call, Node& node, Look& look) {
  // Opens of other types of file never reach us, so one that was removed may still be in use.
  if (Holds(context_, node, Level::kData) || ServesStale(context_, node) ||
      (node.removed && node.described && !node.attributes.is_regular())) {
    node.used = context_.clock.Now();
    return StatFor(context_, node);
  }
  Asked& asked = node.asked;
  if (look.probe == 0) look.probe = asked.probes_sent + 1;
  if (asked.probes_answered >= look.probe && asked.probed) {
    node.pages.size = std::max(node.pages.size, asked.probed->attributes.size);
    return Stat{.file = node.id,
                .attributes = asked.probed->attributes,
                .has_acl = FindXattr(asked.probed->xattrs, kAccessAcl) != nullptr};
  }
  if (auto step = AwaitSettled(call, node, Level::kData, Lack::kAttributes)) {
    return Parked<Stat>(*step);
  }
  if (!asked.attributes) ++asked.probes_sent;
  wire::Request::Acquire acquire;
  acquire.set_level(wire::LEVEL_DATA);
  acquire.set_attributes_suffice(true);
  // A file that this site has had before is usually looked at in order to be read.
  if (node.described) acquire.set_content_unless(node.stored ? Raw(node.content_version) : 0);
  Ask(node, &Asked::attributes, Lack::kAttributes, std::move(acquire));
  return Parked<Stat>(context_.waiting.Park(call, node, Lack::kAttributes));
}

Result<std::optional<FileId>> Acquirer::Resolve(Call& call, Node& directory,
                                                const std::string& name, Look& look) {
  NEARFS_TRY(CheckName(name));
  if (directory.removed) return kNoFile;
  const bool stale = ServesStale(context_, directory);
  if (directory.directory && (stale || Holds(context_, directory, Level::kData))) {
    directory.used = context_.clock.Now();
    if (const auto found = directory.directory->Find(name)) return found;
  }
  if (const OfflineDirectory* offline = stale ? context_.listings.Load(directory) : nullptr) {
    if (const auto found = offline->names.Find(name)) return found;
  }
  if (look.probe == 0) look.probe = directory.asked.lists_sent + 1;
  for (const Asked::Passed& passed : directory.asked.passed) {
    if (passed.list >= look.probe && passed.name == name) return passed.file;
  }
  return Parked<FileId>(AwaitNames(call, directory, PositionOf(name), /*one_name=*/true));
}

Step Acquirer::AwaitNames(Call& call, Node& directory, uint64_t position, bool one_name) {
  const bool held = Holds(context_, directory, Level::kData);
  if (!held) {
    if (auto step = AwaitSettled(call, directory, Level::kData, Lack::kNames)) return *step;
  }
  std::vector<uint64_t>& asked = directory.asked.positions;
  if (std::ranges::count(asked, position) == 0) {
    asked.push_back(position);
    Request request{.file = directory.id};
    request.message.mutable_list()->set_directory(Raw(directory.id));
    request.message.mutable_list()->set_position(position);
    request.message.mutable_list()->set_one_name(one_name);
    request.handler = [this, id = directory.id, position,
                       list = ++directory.asked.lists_sent](const wire::Answer& answer) {
      const Nodes::Locked node = context_.nodes.Lock(id);
      std::erase(node->asked.positions, position);
      std::vector<Asked::Passed>& passed = node->asked.passed;
      if (!answer.page().in_passing() || passed.size() >= kMaxPassed) passed.clear();
      for (const wire::Entry& entry : answer.page().entries()) {
        if (!answer.page().in_passing()) break;
        passed.push_back({.list = list, .name = entry.name(), .file = FileId{entry.file()}});
      }
      Conclude(*node, Lack::kNames, answer);
    };
    context_.session.Ask(std::move(request));
  }
  return context_.waiting.Park(call, directory, Lack::kNames);
}

void Acquirer::Guess(const Node& node, Level level, std::function<void()> done) {
  Request request{.handler = [done = std::move(done)](wire::Answer&) { done(); },
                  .transient = true};
  wire::Request::Acquire& acquire = *request.message.mutable_acquire();
  acquire.set_file(Raw(node.id));
  acquire.set_level(ToWire(level));
  acquire.set_whole(true);
  acquire.set_guess(true);
  context_.session.Ask(std::move(request));
}

void Acquirer::GuessNames(const Node& directory, uint64_t position,
                          std::function<void(size_t entries)> done) {
  Request request{.handler = [done = std::move(done)](
                                 wire::Answer& answer) { done(answer.page().entries_size()); },
                  .transient = true};
  request.message.mutable_list()->set_directory(Raw(directory.id));
  request.message.mutable_list()->set_position(position);
  request.message.mutable_list()->set_guess(true);
  context_.session.Ask(std::move(request));
}

// Ends the attempt if asking would be in vain, or too early.
std::optional<Step> Acquirer::AwaitSettled(Call& call, Node& node, Level level, Lack lack) {
  if (const Status usable = CheckUsable(context_, node); !usable) return Fail(usable.error());
  if (node.delegation.surrender) return context_.waiting.Park(call, node, lack);
  if (node.delegation.level >= level) {
    context_.waiting.Park(call, node, Lack::kLease);  // A new XLD would do as well.
    return context_.waiting.ParkAll(call, node.id, Lack::kLease);
  }
  return std::nullopt;
}

void Acquirer::Ask(Node& node, bool Asked::* asked, Lack lack, wire::Request::Acquire acquire) {
  if (std::exchange(node.asked.*asked, true)) return;
  acquire.set_file(Raw(node.id));
  Request request{.file = node.id};
  *request.message.mutable_acquire() = std::move(acquire);
  request.handler = [this, id = node.id, asked, lack](const wire::Answer& answer) {
    const Nodes::Locked answered = context_.nodes.Lock(id);
    answered->asked.*asked = false;
    if (lack == Lack::kAttributes && !answer.grants().empty()) {
      answered->asked.probes_answered = answered->asked.probes_sent;
      const wire::Grant& grant = answer.grants(0);
      // With a delegation that we have just returned, these could predate our last change.
      const bool good = grant.version() == 0 || grant.fresh();
      answered->asked.probed = good ? std::make_unique<Asked::Probed>(FromWire(grant.attributes()),
                                                                      FromWire(grant.xattrs()))
                                    : nullptr;
    }
    if (answer.synchronous_ms() > 0) {
      answered->delegation.synchronous_until =
          context_.clock.Now() + std::chrono::milliseconds(answer.synchronous_ms());
    }
    Conclude(*answered, lack, answer);
  };
  context_.session.Ask(std::move(request));
}

void Acquirer::Conclude(Node& node, Lack lack, const wire::Answer& answer) {
  const Status status = StatusOf(answer);
  if (!status && status.error().code != ESTALE) {
    context_.waiting.Wake(node, lack, status.error());
    return;
  }
  if (!status) node.missing_until = context_.clock.Now() + kMissingFor;
  context_.waiting.Wake(node);
}

}  // namespace nearfs::cache
