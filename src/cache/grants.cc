#include "cache/grants.h"

#include <algorithm>
#include <utility>

#include "cache/labels.h"

namespace nearfs::cache {

void Grants::OnAnswer(const wire::Request& request, const wire::Answer& answer) {
  context_.folder.AddSpace(static_cast<int64_t>(answer.space_bytes()));
  for (const wire::Grant& grant : answer.grants()) {
    // Without a version, these are the attributes that another site has reported.
    if (grant.version() != 0 || grant.removed()) Apply(grant, request, answer);
  }
}

void Grants::OnNews(const wire::Grant& grant) {
  Apply(grant, wire::Request::default_instance(), wire::Answer::default_instance());
}

void Grants::Apply(const wire::Grant& grant, const wire::Request& request,
                   const wire::Answer& answer) {
  const Nodes::Locked locked = context_.nodes.Lock(FileId{grant.file()});
  Node& node = *locked;
  if (grant.removed()) {
    ApplyRemoval(node);
    context_.waiting.Wake(node);
    context_.nodes.EraseIfRemoved(locked);
    return;
  }
  if (node.naming.last == 0 || !node.xattrs) node.xattrs = FromWire(grant.xattrs());
  if (node.delegation.level == Level::kExclusive) {
    ApplyUnderXld(node, grant, request, answer);
  } else {
    Describe(node, grant, request, answer);
    if (grant.fresh() && leaving_ && grant.level() == wire::LEVEL_EXCLUSIVE) {
      Disown(node, grant);
    } else if (grant.fresh()) {
      node.removed = false;  // The origin may have refused its removal, or been restored.
      Delegate(node, grant);
      node.delegation.guessed = request.acquire().guess();
    } else if (grant.level() != wire::LEVEL_NONE && node.delegation.level == Level::kNone) {
      // As a rule our return is on its way. But a crash can lose the XLD that a file was born with.
      Disown(node, grant);
    }
    // A failure shows when the store is next used for this node.
    if (node.stored || node.delegation.level == Level::kExclusive) {
      std::ignore = Save(context_.store, node);
    }
    if (node.attributes.is_regular() && !grant.content().empty()) {
      context_.fetched_bytes += grant.content().size();
      std::ignore = FillStored(context_.store, node,
                               [&] { return context_.store.Fill(node.key, 0, grant.content()); });
    }
  }
  node.missing_until = {};
  node.device = grant.device();
  if (node.naming.last == 0) node.parked = grant.parked();
  seen_parked_ |= grant.parked();
  node.open_elsewhere = grant.open_elsewhere();
  if (node.waiters.empty()) recalls_.YieldIfNameless(node);
  context_.waiting.Wake(node);
}

void Grants::Disown(Node& node, const wire::Grant& grant) {
  wire::Return& unwanted = *context_.session.Returns().add_returns();
  unwanted.set_file(grant.file());
  unwanted.set_number(grant.number());
  unwanted.set_open(node.opens.reported = node.opens.all > 0);
}

void Grants::ApplyRemoval(Node& node) {
  node.removed = true;
  node.attributes.nlink = 0;
  node.directory.reset();
  if (node.delegation.level == Level::kNone && std::exchange(node.stored, false)) {
    std::ignore = context_.store.Erase(node.key);
  }
  // An open file that the origin could not keep goes on with what is cached.
  recalls_.YieldIfNameless(node);
}

// The holder of an XLD knows the file better than the origin does, but for its links.
void Grants::ApplyUnderXld(Node& node, const wire::Grant& grant, const wire::Request& request,
                           const wire::Answer& answer) {
  if (grant.fresh() && request.acquire().resume() == 0) {
    // Our XLD is void, and nothing may take its place until its changes are dealt with.
    return Disown(node, grant);
  }
  if (!grant.fresh() && GrantId{grant.number()} != node.delegation.grant) return;
  const Attributes told = FromWire(grant.attributes());
  if (node.naming.last != 0) {
    // The origin has yet to hear of our latest changes to its names.
  } else if (told.is_regular()) {
    node.attributes.nlink = told.nlink;
    node.attributes.ctime = std::max(node.attributes.ctime, told.ctime);
  } else {
    node.attributes = told;
  }
  if (S_ISLNK(told.mode)) node.target = grant.content();
  if (told.is_directory()) ApplyNamesUnderXld(node, grant, request, answer);
  node.version = Version{grant.version()};
  node.delegation.whole = grant.whole();
  if (grant.fresh()) {
    Delegate(node, grant);
    // Without changes of ours to come, no version stands for the bytes that we have.
    const bool ours = node.dirt.any || !told.is_regular();
    node.content_version = Version{ours ? grant.number() : grant.content_version()};
    node.stored &= ours;
    write_back_.Expedite(node);
  }
  std::ignore = Save(context_.store, node);
}

void Grants::ApplyNamesUnderXld(Node& node, const wire::Grant& grant, const wire::Request& request,
                                const wire::Answer& answer) {
  node.parent = FileId{grant.parent()};
  const bool edited = grant.edited_version() == Raw(node.content_version);
  if (edited || request.list().directory() == grant.file()) {
    AddNames(node, request, answer);
  } else if (node.directory && !grant.fresh() && Version{grant.version()} != node.version) {
    node.directory->Forget();  // The answer to a change of ours was lost.
  }
  if (node.naming.last == 0) node.content_version = Version{grant.content_version()};
}

void Grants::Describe(Node& node, const wire::Grant& grant, const wire::Request& request,
                      const wire::Answer& answer) {
  const Attributes was = std::exchange(node.attributes, FromWire(grant.attributes()));
  const Version had = std::exchange(node.content_version, Version{grant.content_version()});
  node.described = true;
  node.version = Version{grant.version()};
  node.pages.size = std::max(node.pages.size, node.attributes.size);
  const bool same = had == node.content_version;
  const bool edited =
      !same && grant.edited_version() != 0 && had == Version{grant.edited_version()};

  if (node.attributes.is_directory()) {
    node.parent = FileId{grant.parent()};
    if (!same && !edited) node.directory.reset();
    if (grant.file() == request.change().mutation().create().file() &&
        grant.edited_version() != 0) {
      node.directory = std::make_unique<Directory>();
      node.directory->MarkComplete();
    }
    if (edited || request.list().directory() == grant.file()) AddNames(node, request, answer);
    if (node.directory) context_.listings.NoteChange(node.id);
  } else if (S_ISLNK(node.attributes.mode)) {
    node.target = grant.content();
  } else if (!same) {
    node.fetches = {};
    node.stored = node.stored && edited &&
                  PatchBytes(node, request.change().mutation(), answer.offset(), was.size);
  }

  // As a rule the kernel holds nothing here, or was told by our own change. But direct edits and
  // stale service let a file change under it.
  const bool surprise = node.delegation.level != Level::kNone && !request.has_change() &&
                        (!same || was != node.attributes);
  if (surprise || (!same && node.pages.any())) context_.kernel.DropAll(node);
}

void Grants::Delegate(Node& node, const wire::Grant& grant) {
  Delegation& held = node.delegation;
  held.level = FromWire(grant.level());
  held.grant = GrantId{grant.number()};
  held.without_locks = grant.without_locks();
  held.whole = grant.whole();
  node.naming.born_at = 0;
  held.voided = false;
  held.granted = node.used = node.naming.changed = context_.clock.Now();
  if (held.level == Level::kExclusive) recalls_.NoteXld(node.id);
  if (held.surrender) {
    // It was for the old grant, and ends as soon as its present step does.
    *held.surrender = {.grant = held.surrender->grant, .busy = held.surrender->busy};
    recalls_.Poke(node);
  }
}

// Keeps the cached bytes across our own synchronous change. False if they must go.
bool Grants::PatchBytes(Node& node, const wire::Mutation& mutation, uint64_t offset,
                        uint64_t old_size) {
  const uint64_t size = node.attributes.size;
  const std::string& data = mutation.write().data();
  Range changed{.begin = std::min(size, old_size), .end = size};
  if (mutation.has_write()) changed = Range::At(offset, data.size());
  if (const wire::Mutation::Allocate& hole = mutation.allocate(); hole.zero()) {
    changed = {.begin = std::min(hole.offset(), changed.begin),
               .end = std::min(hole.offset() + hole.length(), size)};
  }
  if (!context_.store.Outdate(node.key, changed, {.size = size, .label = LabelOf(node)}))
    return false;
  if (!data.empty()) std::ignore = context_.store.Fill(node.key, offset, data);
  return true;
}

void Grants::AddNames(Node& node, const wire::Request& request, const wire::Answer& answer) {
  if (!node.directory) node.directory = std::make_unique<Directory>();
  if (request.list().directory() == Raw(node.id)) {
    node.directory->AddPage(answer.page());
    names_added_ += answer.page().entries_size();
  }
  for (const wire::Answer::Edit& edit : answer.edits()) {
    if (edit.directory() == Raw(node.id)) node.directory->Edit(edit.entry());
  }
}

}  // namespace nearfs::cache
