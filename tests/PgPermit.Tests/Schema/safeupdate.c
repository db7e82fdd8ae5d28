/* Stands in for the safeupdate module, which Debian 12 does not package: it refuses an UPDATE or a DELETE without WHERE. */
#include "postgres.h"
#include "fmgr.h"
#include "nodes/nodeFuncs.h"
#include "parser/analyze.h"

PG_MODULE_MAGIC;

void _PG_init(void);

static bool
refuse_unqualified(Node *node, void *context)
{
	Query	   *query = (Query *) node;

	if (node == NULL)
		return false;
	if (!IsA(node, Query))
		return expression_tree_walker(node, refuse_unqualified, context);
	if ((query->commandType == CMD_UPDATE || query->commandType == CMD_DELETE) && query->jointree->quals == NULL)
		ereport(ERROR, errcode(ERRCODE_CARDINALITY_VIOLATION), errmsg("UPDATE and DELETE require a WHERE clause"));
	return query_tree_walker(query, refuse_unqualified, context, 0);
}

static void
after_analysis(ParseState *state, Query *query, JumbleState *jumble)
{
	if (query->commandType != CMD_UTILITY)
		refuse_unqualified((Node *) query, NULL);
}

void
_PG_init(void)
{
	post_parse_analyze_hook = after_analysis;
}
