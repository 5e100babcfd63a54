// The functions and the globals of the file.

#include <clang/AST/Attr.h>
#include <clang/Basic/SourceManager.h>
#include <fmt/format.h>
#include <fmt/ranges.h>

#include "mapper/frontend/clang/cxx/translation.hpp"
#include "mapper/frontend/clang/cxx/translator.hpp"
#include "mapper/frontend/clang/entry.hpp"
#include "mapper/frontend/clang/standard_headers.hpp"
#include "mapper/frontend/limits.hpp"
#include "support/refusal.hpp"

namespace loopcast::cxx {

using llvm::dyn_cast;
using llvm::isa;

namespace {

/// Words of C that are none of C++, and the functions that the translation itself calls.
const char* const reserved[] = {"restrict", "typeof", "linux", "unix", "malloc", "free", "memcpy", "memset"};

bool has_object(const clang::FunctionDecl& code) {
  const auto* method = dyn_cast<clang::CXXMethodDecl>(&code);
  return method != nullptr && method->isInstance();
}

/// The variable that an lvalue is, or is a member of.
const clang::VarDecl* root_of(const clang::Expr* code) {
  code = code->IgnoreParenImpCasts();
  if (const auto* part = dyn_cast<clang::MemberExpr>(code)) return part->isArrow() ? nullptr : root_of(part->getBase());
  const auto* name = dyn_cast<clang::DeclRefExpr>(code);
  return name != nullptr && !name->refersToEnclosingVariableOrCapture() ? dyn_cast<clang::VarDecl>(name->getDecl())
                                                                        : nullptr;
}

}  // namespace

bool Translator::is_entry_parameter(const std::string& name) const {
  return llvm::any_of(entry_.parameters(), [&](const clang::ParmVarDecl* each) { return each->getName() == name; });
}

std::string Translator::global_name(const std::string& wanted) {
  // C would take it for the library's function.
  std::string name = frontend::is_pure_library_function(wanted) ? wanted + "_" : wanted;
  while (local_names_.contains(name) || is_entry_parameter(name) || !global_names_.insert(name).second)
    name = fmt::format("{}_{}", wanted, ++serial_);
  return name;
}

/// The caller gives them by name, so they choose first. One that shares its name gets its namespaces in front, as in
/// `ocean_depth`, and then a `_` at the end while a parameter or another global has that.
void Translator::name_globals(const std::vector<const clang::VarDecl*>& all) {
  for (const clang::VarDecl* each : all) {
    if (each->isStaticLocal() || each->getType().isConstant(context_) || !each->hasDefinition()) continue;
    std::string name = each->getNameAsString();
    const auto is_namesake = [&](const clang::VarDecl* other) { return other != each && other->getName() == name; };
    if (is_entry_parameter(name) || llvm::any_of(all, is_namesake)) {
      for (const clang::DeclContext* scope = each->getDeclContext(); scope != nullptr; scope = scope->getParent()) {
        const auto* named = dyn_cast<clang::NamedDecl>(scope);
        if (named != nullptr && named->getIdentifier() != nullptr) name = named->getNameAsString() + "_" + name;
      }
    }
    while (is_entry_parameter(name) || !global_names_.insert(name).second) name += "_";
    port_names_[each] = name;
  }
}

std::string Translator::local_name(const std::string& wanted) {
  std::string name = wanted.empty() ? "unnamed" : wanted;
  const bool is_port = current_ == &entry_ && scopes_.size() <= 1 && is_entry_parameter(name);
  // A function that is written out may name any global, and an inner variable must not hide an outer one's cleanup.
  const auto is_taken = [&] {
    const bool is_visible = llvm::any_of(scopes_, [&](const Scope& scope) { return scope.names.contains(name); });
    return is_visible || global_names_.contains(name) || (!is_port && frontend::is_pure_library_function(name));
  };
  for (const std::string stem = name; is_taken();) name = fmt::format("{}_{}", stem, ++serial_);
  local_names_.insert(name);
  scopes_.back().names.insert(name);
  return name;
}

/// Whether it changes nothing but its own variables, and keeps no address.
bool Translator::only_reads(const clang::FunctionDecl& declared) {
  const clang::FunctionDecl* code = declared.getDefinition();
  if (code == nullptr) {
    llvm::StringRef name = declared.getIdentifier() != nullptr ? declared.getName() : "";
    name.consume_front("__builtin_");
    return frontend::is_pure_library_function(name.str()) || declared.hasAttr<clang::ConstAttr>();
  }
  if (const auto [entry, is_new] = only_reads_.try_emplace(code, false); !is_new) return entry->second;
  bool is_harmless = code->getBody() != nullptr;
  for_each_part(code->getBody(), [&](const clang::Stmt& part) {
    const auto* one = dyn_cast<clang::UnaryOperator>(&part);
    const auto* two = dyn_cast<clang::BinaryOperator>(&part);
    const auto* called = dyn_cast<clang::CallExpr>(&part);
    const auto* made = dyn_cast<clang::CXXConstructExpr>(&part);
    if ((one != nullptr && one->isIncrementDecrementOp()) || (two != nullptr && two->isAssignmentOp())) {
      const clang::VarDecl* root = root_of(one != nullptr ? one->getSubExpr() : two->getLHS());
      is_harmless &= root != nullptr && root->hasLocalStorage() && !root->getType()->isReferenceType();
    }
    if (called != nullptr)
      is_harmless &= called->getDirectCallee() != nullptr && only_reads(*called->getDirectCallee());
    if (made != nullptr) is_harmless &= made->getConstructor()->isTrivial() || is_number(made->getType());
    is_harmless &= !isa<clang::CXXNewExpr, clang::CXXDeleteExpr, clang::CXXThrowExpr>(part) &&
                   (one == nullptr || one->getOpcode() != clang::UO_AddrOf);
  });
  return only_reads_[code] = is_harmless;
}

bool Translator::takes_copy(const clang::ParmVarDecl& parameter) {
  const clang::QualType target = parameter.getType().getNonReferenceType();
  if (!parameter.getType()->isReferenceType() || !target.isConstQualified() || !is_number(target)) return false;
  const auto& owner = *llvm::cast<clang::FunctionDecl>(parameter.getDeclContext());
  if (owner.getCanonicalDecl() == entry_.getCanonicalDecl()) return true;
  return is_number(owner.getReturnType()) && !owner.getReturnType()->isPointerType() && only_reads(owner);
}

/// It enters the parameters in the frame. `names` gets those that the function has in C.
Text Translator::head_of(const clang::FunctionDecl& code, const std::string& name, std::vector<std::string>* names) {
  std::vector<Text> list;
  const auto add = [&](clang::QualType type, const std::string& wanted) {
    const std::string given = local_name(wanted);
    if (names != nullptr) names->push_back(given);
    list.push_back(declare(type, given));
    return given;
  };
  clang::QualType returned = code.getReturnType();
  if (is_array(returned)) {
    result_ = add(context_.getLValueReferenceType(without_const(returned)), "result");
    returned = context_.VoidTy;
  }
  if (has_object(code)) {
    const clang::QualType object = llvm::cast<clang::CXXMethodDecl>(code).getFunctionObjectParameterType();
    frame_.self = referent(add(context_.getLValueReferenceType(object), "self"), object);
  }
  for (const clang::ParmVarDecl* parameter : code.parameters()) {
    const clang::QualType type = parameter->getOriginalType();
    const clang::QualType target = type.getNonReferenceType();
    const bool is_pointer = type->isReferenceType() && !takes_copy(*parameter) && !is_array(target);
    // An array that is passed by value is copied by the function, so its parameter is only read.
    const bool is_copied = is_array(type) && !parameter->getType()->isPointerType();
    const std::string given = add(is_pointer         ? type
                                  : is_copied        ? target.withConst()
                                  : is_array(target) ? target
                                                     : without_const(target),
                                  parameter->getNameAsString());
    frame_.variables[parameter] = is_pointer ? pointee(given) : given;
  }
  if (code.isVariadic()) list.emplace_back("...");
  return declare(without_const(returned),
                 fmt::format("{}({})", name, list.empty() ? "void" : fmt::to_string(fmt::join(list, ", "))));
}

const std::string& Translator::function(const clang::FunctionDecl& declared) {
  const auto [entry, is_new] = names_.try_emplace(declared.getCanonicalDecl());
  if (!is_new) return entry->second;
  const clang::FunctionDecl* full = declared.getDefinition();
  const clang::FunctionDecl& code = full != nullptr ? *full : declared;
  faults_.require_none_in(code);
  const auto* method = dyn_cast<clang::CXXMethodDecl>(&code);
  std::string& name = entry->second = code.getIdentifier() != nullptr        ? code.getNameAsString()
                                      : isa<clang::CXXConstructorDecl>(code) ? "construct"
                                      : isa<clang::CXXDestructorDecl>(code)  ? "destroy"
                                                                             : "operator";
  if (name.starts_with("__builtin_")) return name;
  if (full == nullptr && (method != nullptr || !code.isExternC())) {
    // An instance of a template has no body if that is faulty.
    if (const clang::FunctionDecl* pattern = code.getTemplateInstantiationPattern()) faults_.require_none_in(*pattern);
    refuse({},
           "the call of " + code.getQualifiedNameAsString() +
               " may have side effects, since the source has no body for it",
           "define it in this source, or call it outside the routine");
  }
  if (method != nullptr && method->getParent()->getIdentifier() != nullptr && &code != &entry_)
    name = method->getParent()->getNameAsString() + "_" + llvm::StringRef(name).ltrim('_').str();
  if (full != nullptr) name = global_name(name);
  global_names_.insert(name);

  // The head is made in a function of its own.
  Frame frame = std::exchange(frame_, {});
  std::vector<Scope> scopes = std::exchange(scopes_, {{}});
  std::set<std::string> locals = std::exchange(local_names_, {});
  Text result = std::exchange(result_, {});
  const Text head = head_of(code, name);
  declarations_ += (full == nullptr || (&code == &entry_ && !wraps_) ? "" : "static ") + head + ";\n";
  frame_ = std::move(frame);
  scopes_ = std::move(scopes);
  local_names_ = std::move(locals);
  result_ = std::move(result);
  if (full != nullptr) waiting_.emplace_back(full, here_);
  return name;
}

Text Translator::global(const clang::VarDecl& declared, clang::SourceLocation use) {
  const clang::VarDecl& code = declared.getDefinition() != nullptr ? *declared.getDefinition() : declared;
  const clang::QualType type = code.getType();
  const clang::VarDecl* holder = &code;
  const clang::Expr* from = code.getAnyInitializer(holder);
  const std::string wanted = code.getNameAsString();
  const bool is_constant = type.isConstant(context_);
  if (!is_constant) ++variable_reads_;
  if (const auto known = names_.find(code.getCanonicalDecl()); known != names_.end()) return known->second;
  faults_.require_none_in(code);
  if (type->isReferenceType()) refuse(use, "the global " + wanted + " is a reference", "use what it refers to");

  const auto* made = from != nullptr ? dyn_cast<clang::CXXConstructExpr>(unwrapped(from)) : nullptr;
  const bool is_default = made != nullptr && made->getNumArgs() == 0;
  std::optional<Text> start = "";
  if (from != nullptr && !(is_default && made->getConstructor()->isTrivial())) {
    const clang::APValue* known = holder->evaluateValue();
    start = known != nullptr ? initialiser(*known, type) : std::nullopt;
  }
  if (!start && is_constant && is_number(type)) {
    // Such as 4 * atan(1.0): it has the same value wherever it is computed.
    bool names_local = false;
    for_each_part(from, [&](const clang::Stmt& part) {
      const auto* name = dyn_cast<clang::DeclRefExpr>(&part);
      const auto* variable = name != nullptr ? dyn_cast<clang::VarDecl>(name->getDecl()) : nullptr;
      names_local |= variable != nullptr && variable->hasLocalStorage() && !folded(*name);
    });
    const int before = effects_ + calls_ + variable_reads_;
    Text same = names_local ? "" : value(from);
    if (!names_local && effects_ + calls_ + variable_reads_ == before) return same;
  }
  if (!start && (as_vector(type) == nullptr || code.isStaticLocal())) {
    refuse(code.getLocation(), wanted + " gets its value from code that runs before the routine does",
           "give it a constant, or set it in the routine");
  }
  const std::string name = names_[code.getCanonicalDecl()] =
      port_names_.contains(&code) ? port_names_.at(&code)
      : code.isExternC() && !code.hasDefinition()
          ? wanted
          : global_name(code.isStaticLocal() || (!start && is_constant) ? "__static_" + wanted : wanted);
  global_names_.insert(name);
  if (start && start->empty() && from != nullptr && !is_default) start = is_number(type) ? "0" : "{0}";
  const Text declaration = declare(start ? type : without_const(type), name);
  declarations_ += line_of(code.getLocation()) + (code.hasDefinition() || from != nullptr ? "static " : "extern ") +
                   declaration + (start.value_or("").empty() ? "" : " = " + *start) + ";\n";
  globals_.push_back(&code);
  if (!start) constructed_.push_back(&code);
  return name;
}

Text Translator::member_initialisers(const clang::CXXConstructorDecl& code) {
  Text all;
  for (const clang::CXXCtorInitializer* each : code.inits()) {
    Text target = frame_.self;
    clang::QualType type = code.getFunctionObjectParameterType();
    if (const clang::FieldDecl* part = each->getAnyMember()) {
      if (each->isIndirectMemberInitializer()) refuse(*each->getInit());
      target = plain(type) != type ? target : member(target, name_of(*part));
      type = part->getType();
    }
    const Text work = whole(initialise(target, type, each->getInit()));
    all += line_of(each->getSourceLocation()) + std::exchange(temporaries_, {}) + work + ";";
  }
  return all;
}

void Translator::define(const clang::FunctionDecl& code) {
  current_ = &code;
  frame_ = {};
  local_names_.clear();
  scopes_ = {{}};
  has_goto_ = has_cleanups_ = false;
  if (!context_.getSourceManager().isInSystemHeader(code.getLocation())) here_ = code.getLocation();
  Text text = line_of(code.getBeginLoc()) + (&code == &entry_ && !wraps_ ? "" : "static ");
  text += head_of(code, names_.at(code.getCanonicalDecl())) + " {";
  for (const clang::ParmVarDecl* parameter : code.parameters()) {
    const clang::QualType type = parameter->getType();
    Text& object = frame_.variables[parameter];
    if (is_array(type) && !(type.isConstQualified() && only_reads(code))) {
      const Text given = std::exchange(object, local_name(parameter->getNameAsString()));
      text += declare(without_const(type), object) + "; " + assign(object, given, type) + ";";
    }
    add_cleanup(destroy(object, type));
  }
  const auto* method = dyn_cast<clang::CXXMethodDecl>(&code);
  if (method != nullptr && method->getParent()->isLambda()) {
    llvm::DenseMap<const clang::ValueDecl*, clang::FieldDecl*> captures;
    clang::FieldDecl* outer = nullptr;
    method->getParent()->getCaptureFields(captures, outer);
    for (const auto& [variable, holder] : captures) frame_.variables[variable] = field(frame_.self, *holder);
    if (outer != nullptr)
      frame_.self =
          outer->getType()->isPointerType() ? pointee(field(frame_.self, *outer)) : field(frame_.self, *outer);
  }
  if (const auto* constructor = dyn_cast<clang::CXXConstructorDecl>(&code)) text += member_initialisers(*constructor);
  if (isa<clang::CXXDestructorDecl>(code)) {
    for (const clang::FieldDecl* part : method->getParent()->fields())
      add_cleanup(destroy(field(frame_.self, *part), part->getType()));
  }
  if (!llvm::isa_and_nonnull<clang::CompoundStmt>(code.getBody()) && code.getBody() != nullptr) refuse(*code.getBody());
  if (code.getBody() != nullptr) {
    for (const clang::Stmt* part : code.getBody()->children()) text += statement(part);
  }
  if (has_goto_ && has_cleanups_) {
    refuse(code.getLocation(), code.getNameAsString() + " has both a goto and an object with a destructor",
           "use break or return, or move the jump into a function of its own");
  }
  definitions_ += text + close_scope() + "\n}\n";
  if (definitions_.size() > max_source_bytes)
    refuse({}, "the templates of this source expand to too much code", "split the routine, or instantiate fewer");
}

Text Translator::run(Findings& findings) {
  wraps_ = findings.wraps;
  may_swap_elements_ = !findings.points_into_vectors;
  here_ = entry_.getLocation();
  global_names_.insert(std::begin(reserved), std::end(reserved));
  const clang::QualType returned = entry_.getReturnType();
  faults_.require_none_in(entry_);
  if (!returned->isVoidType() && !frontend::number_type(context_, returned)) {
    refuse(here_, entry_.getNameAsString() + " returns '" + returned.getAsString(context_.getPrintingPolicy()) + "'",
           "return a real number or nothing, and pass other results through references");
  }
  name_globals(findings.globals);
  const std::string exported = wraps_ ? global_name(entry_.getNameAsString()) : "";
  function(entry_);
  const auto define_all = [&] {
    for (; !waiting_.empty(); waiting_.pop_front()) {
      here_ = waiting_.front().second;
      define(*waiting_.front().first);
    }
  };
  define_all();
  // The wrapper may reach further globals, which it must then serve too.
  Text outer;
  for (std::size_t known = -1; std::exchange(known, globals_.size()) != globals_.size(); define_all())
    outer = wrapper(exported);
  findings = {!outer.empty(), points_into_vectors_, globals_};
  return structs_ + "void __assert_fail(const char *, const char *, unsigned, const char *);\n" + declarations_ +
         definitions_ + outer;
}

std::string translate(const Parse& parse, const Source& source) {
  const Faults faults(parse);
  const clang::FunctionDecl* entry = nullptr;
  try {
    entry = &frontend::find_entry(parse.context, source);
  } catch (const Refusal& refusal) {
    // An error may have swallowed the function.
    if (!llvm::StringRef(refusal.what()).contains("several functions")) faults.require_none();
    throw;
  }
  Translator::Findings findings;
  // How rows are swapped decides what the wrapper must do, and so that is known only after a second translation.
  for (int round = 0; round < 2; ++round) Translator(parse.context, faults, *entry).run(findings);
  return Translator(parse.context, faults, *entry).run(findings);
}

}  // namespace loopcast::cxx
