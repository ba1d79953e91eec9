#include "origin/passing.h"

namespace nearfs::origin {
namespace {

// Whether another site holds the directory's XLD, and only for the names in it.
bool HeldForNames(Core& core, PeerId asker, FileId directory) {
  const auto xld = core.catalog->Get(rows::Xld(directory));
  const auto record = core.catalog->Get(rows::File(directory));
  return xld && record && PeerId{xld->peer()} != asker && !xld->whole() &&
         S_ISDIR(record->identity().type());
}

}  // namespace

wire::Answer Undelegated(FileId file, const wire::Attributes& attributes,
                         const WireXattrs& xattrs) {
  wire::Answer answer;
  wire::Grant& grant = *answer.add_grants();
  grant.set_file(Raw(file));
  *grant.mutable_attributes() = attributes;
  *grant.mutable_xattrs() = xattrs;
  return answer;
}

// A site that is away must not block the paths through its directories. It cannot have changed
// their permissions, and their times are allowed to lag.
bool DescribeInPassing(Core& core, Asker asker, const wire::Request::Acquire& acquire) {
  const FileId id{acquire.file()};
  if (!acquire.attributes_suffice() || !HeldForNames(core, asker.peer, id)) return false;
  const Result<File> directory = core.tree->Find(id);
  if (!directory) return false;
  core.sessions.Answer(asker.peer, asker.request,
                       Undelegated(id, ToWire(core.tree->AttributesOf(*directory)),
                                   ToWire(directory->real.ReadXattrs())));
  return true;
}

// Nor can it have removed or replaced a name without holding all of that name's file.
bool ResolveInPassing(Core& core, Asker asker, const wire::Request::List& list) {
  const FileId id{list.directory()};
  const auto xld = core.table.XldOf(id);
  if (!list.one_name() || !xld || xld->peer == asker.peer) return false;
  Result<File> directory = core.tree->FindDirectory(id);
  auto page = directory ? core.tree->List(*directory, list.position(), true) : Fail(ESTALE);
  if (!page || !HeldForNames(core, asker.peer, id)) return false;
  for (const wire::Entry& entry : page->entries()) {
    const FileId child{entry.file()};
    if (PositionOf(entry.name()) != list.position()) continue;
    if (core.table.Held(xld->peer, child).level == Level::kExclusive &&
        !HeldForNames(core, asker.peer, child)) {
      return false;
    }
    wire::Answer answer;
    answer.mutable_page()->set_in_passing(true);
    *answer.mutable_page()->add_entries() = entry;
    core.sessions.Answer(asker.peer, asker.request, std::move(answer));
    return true;
  }
  return false;
}

bool HolderIsSilent(Core& core, FileId file) {
  const auto xld = core.table.XldOf(file);
  return xld && core.table.IsSilent(xld->peer);
}

}  // namespace nearfs::origin
